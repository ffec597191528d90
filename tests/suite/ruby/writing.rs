//! Handlers that we write for the gem.

use std::collections::BTreeMap;

use delayed_job::ruby::{
    Binary, Class, Date, Decimal, GlobalId, Handler, Keywords, Object, Record, Symbol, Time,
};
use proptest::prelude::*;
use proptest::strategy::ValueTree;

use super::*;

#[apply(everywhere)]
fn ruby_runs_each_kind_of_job_that_we_enqueue(db: &Db) {
    ruby(db, "migrate_jobs; create_members; Member.create!(name: 'Reader')");
    let (member, gid) =
        (Record { class: "Member".into(), id: 1 }, GlobalId("gid://library/Member/1".into()));
    let shelf = Object { class: "Stacks::Shelf".into(), fields: json!({"row": 4}) };
    for handler in [
        Handler::of_struct("Parcel", &json!({"value": ["no", "12:30", {"$class": "Report"}]})),
        Handler::of_object("Stacks::Shelf", &()),
        Handler::call(
            &Class("Report".into()),
            "build",
            &(1e20, Symbol("a".into()), Class("Report".into())),
        ),
        Handler::call(&shelf, "dust!", &[f64::NAN]),
        Handler::call(&member, "greet", &["Hello"]),
        Handler::mail("Reminders", "overdue", &["Maps"]),
        Handler::active_job("ShipJob", &(gid, Keywords(json!({"by": "van"})))),
    ] {
        db.jobs().ruby(handler).unwrap().enqueue().unwrap();
    }
    let again = db.jobs().ruby(Handler::active_job("ShipJob", &["again"])).unwrap();
    again.queue("post").priority(3).enqueue().unwrap();

    let retry = "p Delayed::Worker.new.work_off(8), Delayed::Job.pluck(:queue, :priority)";
    assert_eq!(ruby(db, retry), "[8, 0]\n[[\"post\", 3]]");
    let expected = [
        r#"parcel ["no", "12:30", {"$class"=>"Report"}]"#,
        "shelf nil",
        "report [1.0e+20, :a, Report]",
        "dust 4 NaN",
        "Hello Reader",
        "mail Maps",
        r#"ship ["Reader"] {:by=>"van"}"#,
    ];
    let mut notes = notes(db);
    // MySQL's column has whole seconds, and Ruby breaks no ties.
    notes.sort_by_key(|note| expected.iter().position(|line| line[..4] == note[..4]));
    assert_eq!(notes, expected);
}

#[apply(on_sqlite)]
fn what_ruby_would_not_get_as_given_is_refused(db: &Db) {
    let record = Record { class: "Member".into(), id: 1 };
    for (handler, cause) in [
        (Handler::of_struct("Parcel\nvalue: 1", &()), "not a Ruby class name"),
        (Handler::of_object("Parcel", &json!({"a b": 1})), "cannot have a field named \"a b\""),
        (Handler::of_object("Parcel", &7), "not a struct or a map"),
        (Handler::call(&1, "succ", &7), "not a list"),
        (Handler::call(&1, "a b", &()), "is not a name"),
        (Handler::call(&1, "succ", &[Decimal("1\" x".into())]), "not a decimal"),
        (Handler::call(&1, "succ", &[GlobalId("gid://a/B/1".into())]), "for Active Job"),
        (Handler::active_job("ShipJob", &[record]), "give a GlobalId"),
        (
            Handler::active_job("ShipJob", &[json!({"_aj_globalid": "gid://a/B/1"})]),
            "keeps the key",
        ),
        (Handler::active_job("ShipJob", &[BTreeMap::from([(1, 2)])]), "only strings and symbols"),
    ] {
        assert_contains!(db.jobs().ruby(handler).unwrap_err(), cause);
    }
}

#[derive(Debug, Clone, Serialize)]
#[serde(untagged)]
enum Data {
    Nil,
    Flag(bool),
    Whole(i64),
    Float(f64),
    Text(String),
    Symbol(Symbol),
    Time(Time),
    Date(Date),
    Decimal(Decimal),
    Binary(Binary),
    List(Vec<Data>),
    Hash(BTreeMap<String, Data>),
    Symbols(BTreeMap<Symbol, Data>),
}

impl Data {
    /// As it should come back, and the classes that Ruby should see.
    fn expected(&self) -> (Value, Value) {
        let hash = |key_class: &str, entries: Vec<(&String, &Data)>| {
            let plain = entries.iter().map(|(key, data)| (*key, data.expected().0)).collect();
            (plain, entries.iter().map(|(_, data)| json!([key_class, data.expected().1])).collect())
        };
        let (plain, class) = match self {
            Self::Nil => (Value::Null, "NilClass"),
            Self::Flag(flag) => (json!(flag), if *flag { "TrueClass" } else { "FalseClass" }),
            Self::Whole(number) => (json!(number), "Integer"),
            Self::Float(number) => (json!(number), "Float"),
            Self::Text(text) => (json!(text), "String"),
            Self::Symbol(symbol) => (json!(symbol.0), "Symbol"),
            Self::Time(time) => (json!(time.0.format("%FT%T%.9fZ").to_string()), "Time"),
            Self::Date(date) => (json!(date.0.to_string()), "Date"),
            Self::Decimal(decimal) => (json!(decimal.0), "BigDecimal"),
            Self::Binary(bytes) => (json!(bytes), "String"),
            Self::List(items) => {
                let (plain, classes): (Vec<_>, Vec<_>) = items.iter().map(Self::expected).unzip();
                return (plain.into(), classes.into());
            }
            Self::Hash(entries) => return hash("String", entries.iter().collect()),
            Self::Symbols(entries) => {
                return hash("Symbol", entries.iter().map(|(key, data)| (&key.0, data)).collect());
            }
        };
        (plain, class.into())
    }
}

fn data() -> impl Strategy<Value = Data> {
    let text = || {
        prop_oneof![
            4 => any::<String>(),
            4 => r#"[-\[\]{}:,?&*!|>'"%#<\\ \n\r\t\x00\x7f\u{85}\u{2028}\u{feff}\u{ffff}a0.]{0,8}"#,
            12 => "([-+:._,eExbTZ 01589]|2029-05-06|12:00:00|inf){1,5}",
            3 => "2029-0?5-0?6[ Tt][01]?2:0?0:0?0(\\.5)? ?( UTC|Z|z|\\+02|-02:30|\\+0230|)",
            4 => "(?i-u)null|~|true|no|on|y|\\.nan|---|<<|=|",
            1 => "k{1100}",
        ]
    };
    let symbol = || "[a-z_][a-z0-9_]{0,5}[?!=]?|[-+a-z ]{1,4}".prop_map(Symbol);
    let time = || (0..4_000_000_000_000_000_000_i64).prop_map(DateTime::from_timestamp_nanos);
    let leaf = prop_oneof![
        1 => Just(Data::Nil),
        1 => any::<bool>().prop_map(Data::Flag),
        1 => any::<i64>().prop_map(Data::Whole),
        2 => any::<f64>().prop_map(Data::Float),
        12 => text().prop_map(Data::Text),
        1 => symbol().prop_map(Data::Symbol),
        1 => time().prop_map(|time| Data::Time(Time(time))),
        1 => time().prop_map(|time| Data::Date(Date(time.date_naive()))),
        1 => r"-?(0|[1-9][0-9]{0,25})\.[0-9]{0,20}[1-9]".prop_map(|text| Data::Decimal(Decimal(text))),
        1 => any::<Vec<u8>>().prop_map(|bytes| Data::Binary(Binary([bytes, vec![255]].concat()))),
    ];
    leaf.prop_recursive(3, 32, 6, move |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..8).prop_map(Data::List),
            prop::collection::btree_map(text(), inner.clone(), 0..5).prop_map(Data::Hash),
            prop::collection::btree_map(symbol(), inner, 0..5).prop_map(Data::Symbols),
        ]
    })
}

#[apply(on_sqlite)]
fn generated_values_go_to_ruby_and_come_back_the_same(db: &Db) {
    let (mut runner, strategy) = (proptest::test_runner::TestRunner::deterministic(), data());
    let values =
        Vec::from_iter((0..400).map(|_| strategy.new_tree(&mut runner).unwrap().current()));
    let handlers = values.iter().flat_map(|value| {
        [
            Handler::of_struct("Echo", &BTreeMap::from([("value", value)])),
            Handler::active_job("EchoJob", &[value]),
        ]
    });
    let jobs = db.jobs();
    handlers
        .fold(jobs.bulk(), |bulk, handler| bulk.job(jobs.ruby(handler).unwrap()))
        .enqueue()
        .unwrap();

    ruby(
        db,
        "Delayed::Job.transaction { Delayed::Job.order(:id).to_a.each { _1.invoke_job; _1.delete } }",
    );

    let back = listed(db);
    assert_eq!(back.len(), values.len() * 2);
    for (value, back) in values.iter().zip(back.chunks(2)) {
        let expected = json!(value.expected());
        assert_eq!((&back[0].1["value"], &back[1].1["args"]), (&expected, &expected));
    }
}
