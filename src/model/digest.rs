//! Hashes that are stored, and so never change.

use sha2::{Digest, Sha256};

/// Each part comes with its length, so that no two lists read alike.
fn hash(parts: &[&[u8]]) -> u128 {
    let mut hasher = Sha256::new();
    for part in parts {
        hasher.update((part.len() as u64).to_be_bytes());
        hasher.update(part);
    }
    hasher.finalize().iter().take(16).fold(0, |all, &byte| all << 8 | u128::from(byte))
}

/// 128 bits, in hexadecimal.
pub(crate) fn digest(parts: &[&[u8]]) -> String {
    format!("{:032x}", hash(parts))
}

pub(super) fn short_digest(parts: &[&[u8]]) -> i64 {
    (hash(parts) >> 64) as i64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_digest_is_the_start_of_sha_256_and_tells_the_parts_apart() {
        assert_eq!(digest(&[]), "e3b0c44298fc1c149afbf4c8996fb924");
        assert_ne!(digest(&[b"ab", b"c"]), digest(&[b"a", b"bc"]));
    }
}
