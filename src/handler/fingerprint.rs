//! Compares two values of a type that has `Serialize` and need not have `PartialEq`.

use std::cell::Cell;
use std::fmt::Display;
use std::hash::{DefaultHasher, Hash, Hasher};

use serde::Serialize;
use serde::ser::{self, Serializer};

use super::{MAX_DEPTH, Malformed};

/// A hash of all that `value` tells serde. It ignores the order of lists and maps, which YAML
/// keeps and a `HashSet` does not. Data that nests too deep is refused before it can fill the stack.
pub(super) fn fingerprint(value: &impl Serialize) -> Result<u64, String> {
    fingerprint_within(value, usize::MAX)
}

/// Also refuses data with more than this many values.
pub(super) fn fingerprint_within(value: &impl Serialize, values: usize) -> Result<u64, String> {
    let room = &Cell::new(values - 1);
    value.serialize(Fingerprint { depth: 0, room }).map_err(|refusal| refusal.0)
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Refusal(String);

impl ser::Error for Refusal {
    fn custom<T: Display>(message: T) -> Self {
        Self(message.to_string())
    }
}

type Hashed = Result<u64, Refusal>;
type Opened<'a> = Result<Parts<'a>, Refusal>;

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

#[derive(Clone, Copy)]
struct Fingerprint<'a> {
    depth: usize,
    /// How many more values there may be.
    room: &'a Cell<usize>,
}

impl<'a> Fingerprint<'a> {
    fn member<T: ?Sized + Serialize>(self, value: &T) -> Hashed {
        let room = self.room.get().checked_sub(1);
        self.room.set(room.ok_or_else(|| Refusal(Malformed::TooMany.to_string()))?);
        value.serialize(self)
    }

    fn open(self, kind: &str) -> Opened<'a> {
        if self.depth >= MAX_DEPTH {
            return Err(ser::Error::custom(Malformed::TooDeep));
        }
        Ok(Parts { inner: Self { depth: self.depth + 1, ..self }, sum: hash(kind), key: 0 })
    }
}

macro_rules! scalars {
    ($($method:ident: $type:ty),*) => {$(
        fn $method(self, value: $type) -> Hashed {
            Ok(hash((stringify!($type), value)))
        }
    )*};
}

impl<'a> Serializer for Fingerprint<'a> {
    type Ok = u64;
    type Error = Refusal;
    type SerializeSeq = Parts<'a>;
    type SerializeTuple = Parts<'a>;
    type SerializeTupleStruct = Parts<'a>;
    type SerializeTupleVariant = Parts<'a>;
    type SerializeMap = Parts<'a>;
    type SerializeStruct = Parts<'a>;
    type SerializeStructVariant = Parts<'a>;

    scalars! {
        serialize_i8: i8, serialize_i16: i16, serialize_i32: i32, serialize_i64: i64,
        serialize_u8: u8, serialize_u16: u16, serialize_u32: u32, serialize_u64: u64,
        serialize_i128: i128, serialize_u128: u128, serialize_bool: bool,
        serialize_char: char, serialize_str: &str, serialize_bytes: &[u8]
    }

    fn serialize_f32(self, value: f32) -> Hashed {
        Ok(hash(("f32", self.serialize_f64(value.into())?)))
    }

    fn serialize_f64(self, value: f64) -> Hashed {
        // YAML has one NaN.
        Ok(hash(("f64", (!value.is_nan()).then(|| value.to_bits()))))
    }

    fn serialize_none(self) -> Hashed {
        Ok(hash("None"))
    }

    fn serialize_some<T: ?Sized + Serialize>(self, value: &T) -> Hashed {
        self.serialize_newtype_struct("Some", value)
    }

    fn serialize_unit(self) -> Hashed {
        Ok(hash("()"))
    }

    fn serialize_unit_struct(self, name: &str) -> Hashed {
        Ok(hash(name))
    }

    fn serialize_unit_variant(self, _: &str, _: u32, variant: &str) -> Hashed {
        Ok(hash(variant))
    }

    fn serialize_newtype_struct<T: ?Sized + Serialize>(self, name: &str, value: &T) -> Hashed {
        Ok(hash((name, value.serialize(self)?)))
    }

    fn serialize_newtype_variant<T: ?Sized + Serialize>(
        self,
        _: &str,
        _: u32,
        variant: &str,
        value: &T,
    ) -> Hashed {
        let mut parts = self.open(variant)?;
        parts.add(0, value)?;
        Ok(parts.sum)
    }

    fn serialize_seq(self, _: Option<usize>) -> Opened<'a> {
        self.open("list")
    }

    fn serialize_tuple(self, _: usize) -> Opened<'a> {
        self.open("tuple")
    }

    fn serialize_tuple_struct(self, name: &str, _: usize) -> Opened<'a> {
        self.open(name)
    }

    fn serialize_tuple_variant(self, _: &str, _: u32, variant: &str, _: usize) -> Opened<'a> {
        self.open(variant)
    }

    fn serialize_map(self, _: Option<usize>) -> Opened<'a> {
        self.open("map")
    }

    fn serialize_struct(self, name: &str, _: usize) -> Opened<'a> {
        self.open(name)
    }

    fn serialize_struct_variant(self, _: &str, _: u32, variant: &str, _: usize) -> Opened<'a> {
        self.open(variant)
    }
}

/// The members of a list, map or struct.
struct Parts<'a> {
    inner: Fingerprint<'a>,
    sum: u64,
    key: u64,
}

impl Parts<'_> {
    fn add<T: ?Sized + Serialize>(&mut self, key: impl Hash, value: &T) -> Result<(), Refusal> {
        self.sum = self.sum.wrapping_add(hash((key, self.inner.member(value)?)));
        Ok(())
    }
}

macro_rules! parts {
    ($($kind:ident::$method:ident($($key:ident)?)),*) => {$(
        impl ser::$kind for Parts<'_> {
            type Ok = u64;
            type Error = Refusal;

            fn $method<T>(&mut self, $($key: &str,)? value: &T) -> Result<(), Refusal>
            where
                T: ?Sized + Serialize,
            {
                self.add(($($key,)?), value)
            }

            fn end(self) -> Hashed {
                Ok(self.sum)
            }
        }
    )*};
}

parts! {
    SerializeSeq::serialize_element(),
    SerializeTuple::serialize_element(),
    SerializeTupleStruct::serialize_field(),
    SerializeTupleVariant::serialize_field(),
    SerializeStruct::serialize_field(key),
    SerializeStructVariant::serialize_field(key)
}

impl ser::SerializeMap for Parts<'_> {
    type Ok = u64;
    type Error = Refusal;

    fn serialize_key<T: ?Sized + Serialize>(&mut self, key: &T) -> Result<(), Refusal> {
        self.key = self.inner.member(key)?;
        Ok(())
    }

    fn serialize_value<T: ?Sized + Serialize>(&mut self, value: &T) -> Result<(), Refusal> {
        self.add(self.key, value)
    }

    fn end(self) -> Hashed {
        Ok(self.sum)
    }
}
