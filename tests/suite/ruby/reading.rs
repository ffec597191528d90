//! Handlers that the gem has written.

use delayed_job::ruby::{Binary, Decimal, GlobalId, Object, Record, Symbol, Time};

use super::*;

const NOON: &str = "2029-05-06T12:00:00.250000000Z";
const SETUP: &str =
    "migrate_jobs; create_members; member = Member.create!(name: 'Reader', fines: 2.5)
    noon = Time.utc(2029, 5, 6, 12, 0, 0.25); shelf = Stacks::Shelf.new(row: 4)\n";

#[apply(everywhere)]
fn every_kind_of_job_has_its_name_and_its_payload(db: &Db) {
    let (member, gid) =
        (json!({"$record": "Member", "id": 1}), json!({"$gid": "gid://library/Member/1"}));
    let shelf = json!({"$object": "Stacks::Shelf", "fields": {"row": 4}});
    let call = |receiver: &Value, args: Value| json!({"receiver": receiver, "args": args});
    let cases = [
        ("Delayed::Job.enqueue Parcel.new(1)", "Parcel", json!({"value": 1})),
        (
            "Delayed::Job.enqueue Parcel.new.tap { _1.instance_variable_set(:@tag, 2) }",
            "Parcel",
            json!({"value": null, "tag": 2}),
        ),
        (
            "Delayed::Job.enqueue Struct.new('Bare') { def perform = 1 }.new",
            "Struct::Bare",
            json!({}),
        ),
        ("Delayed::Job.enqueue Stacks::Shelf.new", "Stacks::Shelf", json!({})),
        (
            "Delayed::Job.enqueue Stacks::Shelf.new(by: member)",
            "Stacks::Shelf",
            json!({"by": member}),
        ),
        (
            "Delayed::Job.enqueue Parcel.new.tap { _1.value = [_1] }",
            "Parcel",
            json!({"value": [{"$cycle": true}]}),
        ),
        ("shelf.delay.dust!(:well)", "Stacks::Shelf#dust!", call(&shelf, json!(["well"]))),
        ("shelf.sort!(1)", "Stacks::Shelf#sort_without_delay!", call(&shelf, json!([1]))),
        ("'atlas'.delay.upcase", "String#upcase", call(&json!("atlas"), json!([]))),
        (
            "Report.delay.build(member, 1)",
            "Report.build",
            call(&json!({"$class": "Report"}), json!([member, 1])),
        ),
        ("Stacks.delay.count", "Module#count", call(&json!({"$module": "Stacks"}), json!([]))),
        ("member.delay.greet('hi')", "Member#greet", call(&member, json!(["hi"]))),
        ("Member.first.delay.greet('hi')", "Member#greet", call(&member, json!(["hi"]))),
        (
            "Reminders.delay.overdue('Maps')",
            "Reminders.overdue",
            call(&json!({"$class": "Reminders"}), json!(["Maps"])),
        ),
        ("ShipJob.perform_later", "ShipJob", json!({"args": []})),
        (
            "ShipJob.perform_later(nil, [member], {a: 1}.with_indifferent_access, by: :van)",
            "ShipJob",
            json!({"args": [null, [gid], {"a": 1}, {"by": "van"}]}),
        ),
        (
            "ShipJob.perform_later(noon, noon.in_time_zone('Asia/Tokyo'), noon.to_datetime, noon.to_date)",
            "ShipJob",
            json!({"args": [NOON, NOON, NOON, "2029-05-06"]}),
        ),
        (
            "ShipJob.perform_later(2.hours, BigDecimal('7.5'), Report)",
            "ShipJob",
            json!({"args": [{"$duration": 7200}, "7.5", {"$class": "Report"}]}),
        ),
        (
            "Reminders.overdue(member).deliver_later",
            "ActionMailer::MailDeliveryJob",
            json!({"args": ["Reminders", "overdue", "deliver_now", {"args": [gid]}]}),
        ),
        (
            "ActionMailer::DeliveryJob.perform_later('Reminders', 'overdue', 'deliver_now', 1)",
            "ActionMailer::DeliveryJob",
            json!({"args": ["Reminders", "overdue", "deliver_now", 1]}),
        ),
    ];
    ruby(db, &(SETUP.to_owned() + &cases.each_ref().map(|case| case.0).join("\n")));
    db.jobs();

    assert_eq!(listed(db), cases.map(|(_, name, payload)| (name.to_owned(), payload)));
}

#[apply(everywhere)]
fn rows_that_no_worker_has_named_are_found_by_name_and_why_points_to_ruby(db: &Db) {
    ruby(
        db,
        "migrate_jobs
         Delayed::Job.enqueue(Echo.new('ShipJob'))
         Report.delay.build(1)
         2.times { ShipJob.perform_later }",
    );
    db.jobs();
    let found = |name: &str| db.jobs().list(Filter::all().name(name)).unwrap().len();
    let names = ["Echo", "Report.build", "ShipJob", "Report"];
    assert_eq!(names.map(found), [1, 1, 2, 0]);
    let first = db.int("SELECT MIN(id) AS value FROM delayed_jobs");
    assert!(db.jobs().why(first).unwrap()[0].advice.starts_with("Ruby enqueued it"));

    db.execute("UPDATE delayed_jobs SET failed_at = run_at");
    assert_eq!(names.map(found), [1, 1, 2, 0]);
    assert_eq!(db.jobs().delete(Filter::all().name("ShipJob")).unwrap(), 2);
    assert_eq!(names.map(found), [1, 1, 0, 0]);
}

#[apply(on_sqlite)]
fn every_kind_of_value_arrives_as_plain_data(db: &Db) {
    let lookalikes = "yes No on y Y true null ~ 1e3 1.0e+3 012 089 0o17 0x1F 1_000 1,000 .5 .inf :a 12:30 2029-05-06 << = *a !a";
    let words = format!("%w[{lookalikes}]");
    let cases = [
        (
            r#"[:a, :"b c", :"a: b", :"7", :"", :é, {k: :v}]"#,
            json!(["a", "b c", "a: b", "7", "", "é", {"k": "v"}]),
        ),
        (
            "[noon, noon.getlocal('-03:30'), noon.to_datetime.new_offset('+02:00'), noon.to_date]",
            json!([NOON, NOON, NOON, "2029-05-06"]),
        ),
        ("%w[Asia/Tokyo Asia/Tokyo UTC].map { noon.in_time_zone(_1) }", json!([NOON, NOON, NOON])),
        (
            "%w[7.25 -0.004 0 1200 0.5 98765432109876543210.01].map { BigDecimal(_1) }",
            json!(["7.25", "-0.004", "0.0", "1200.0", "0.5", "98765432109876543210.01"]),
        ),
        (
            "[Rational(-2, 3), 2...4, ('b'..), Set[2, :a]]",
            json!([{"numerator": -2, "denominator": 3}, {"begin": 2, "end": 4, "excl": true}, {"begin": "b", "end": null, "excl": false}, [2, "a"]]),
        ),
        (r#"["\xFE\x01".b, "plain".b]"#, json!([{"$binary": "/gE="}, "plain"])),
        (
            r#"["図書館", "📚", "a\u2028b", "a\u0085b", "\0\e", "", " ", "a\n b\n"]"#,
            json!(["図書館", "📚", "a\u{2028}b", "a\u{85}b", "\0\x1b", "", " ", "a\n b\n"]),
        ),
        (&words, Value::from_iter(lookalikes.split(' '))),
        (
            "[nil, true, false, -2**63, 2**64 - 1, 2**64]",
            json!([null, true, false, i64::MIN, u64::MAX, {"$int": "18446744073709551616"}]),
        ),
        (
            "[2.0, 1e21, 2.5e-9, 1 / 0.0, -1 / 0.0, 0 / 0.0]",
            json!([2.0, 1e21, 2.5e-9, {"$float": "inf"}, {"$float": "-inf"}, {"$float": "nan"}]),
        ),
        (
            "{3 => 1, false => 2, nil => 3, '<<' => {'a' => 4}}",
            json!({"3": 1, "false": 2, "": 3, "<<": {"a": 4}}),
        ),
        (
            "[3.minutes, /a+/m, '<i>'.html_safe, {a: 1}.with_indifferent_access]",
            json!([{"$duration": 180}, {"$regexp": "/a+/m"}, "<i>", {"a": 1}]),
        ),
        ("[[1]] * 2", json!([[1], [1]])),
        ("ActiveSupport::OrderedHash[:a, 1, :b, 2]", json!({"a": 1, "b": 2})),
        (
            "Member.new(name: 'New')",
            json!({"$record": "Member", "id": null, "fields": {"id": null, "name": "New", "fines": null, "created_at": null, "updated_at": null}}),
        ),
        (
            "Stacks::Shelf.new(attributes: {id: 1}, new_record: false)",
            json!({"$object": "Stacks::Shelf", "fields": {"attributes": {"id": 1}, "new_record": false}}),
        ),
    ];
    let enqueues =
        cases.each_ref().map(|case| format!("Delayed::Job.enqueue Parcel.new({})", case.0));
    ruby(db, &(SETUP.to_owned() + &enqueues.join("\n")));
    db.jobs();

    let values =
        Vec::from_iter(listed(db).into_iter().map(|(_, mut payload)| payload["value"].take()));
    assert_eq!(values, cases.map(|(_, value)| value));
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Greet {
    receiver: Record,
    args: (Symbol, Time, Decimal, Binary, Object<Shelf>),
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Shelf {
    row: u8,
}

impl Job for Greet {
    const NAME: &'static str = "Member#greet";

    fn perform(&self, ctx: &Context) -> JobResult {
        ctx.set_output(self)?;
        Ok(())
    }
}

#[derive(Serialize, Deserialize)]
struct Ship {
    args: (GlobalId, u8),
}

impl Job for Ship {
    const NAME: &'static str = "ShipJob";

    fn perform(&self, _: &Context) -> JobResult {
        Ok(())
    }
}

#[apply(everywhere)]
fn a_rust_job_gets_the_data_through_serde_and_a_misfit_names_its_field(db: &Db) {
    let enqueues = r#"member.delay.greet(:hi, noon, BigDecimal("1.5"), "\xFF".b, shelf)
        ShipJob.perform_later(member, 1); ShipJob.perform_later(member, "many")"#;
    ruby(db, &(SETUP.to_owned() + enqueues));
    let shelf = Object { class: "Stacks::Shelf".into(), fields: Shelf { row: 4 } };
    let greet = Greet {
        receiver: Record { class: "Member".into(), id: 1 },
        args: (
            Symbol("hi".into()),
            Time(time(NOON)),
            Decimal("1.5".into()),
            Binary(vec![255]),
            shelf,
        ),
    };
    assert_eq!(db.row(1).decode::<Greet>().unwrap(), greet);
    let own = db.enqueue(&greet);
    assert_eq!(db.row(own).decode::<Greet>().unwrap(), greet);

    wait_until_due(db);
    let summary =
        Worker::new(db.jobs(), App::new().job::<Greet>().job::<Ship>()).work_off().unwrap();
    assert_eq!((summary.succeeded, summary.failed), (3, 1));
    assert_contains!(db.error(3), "args[1]", "expected u8");
}

#[apply(everywhere)]
fn a_handler_that_cannot_be_read_is_reported_and_left_as_it_was(db: &Db) {
    let bomb = String::from_iter((1..40).map(|n| format!("v{n}: &v{n} [*v{0}, *v{0}]\n", n - 1)));
    let ids = [
        "--- !ruby/struct:Noop\nn: [".to_owned(),
        format!("--- !ruby/struct:Noop\nv0: &v0 1\n{bomb}"),
        format!("--- !ruby/struct:Noop\nn: {}{}", "[".repeat(100), "]".repeat(100)),
        "--- !ruby/object:Delayed::PerformableMethod\nobject: !ruby/class 'Noop'\n".to_owned(),
    ]
    .map(|handler| db.insert(&handler));
    db.set(ids[0], "name = 'Noop'");
    db.insert("--- !ruby/struct:Noop\nn: 1");

    let run = db.cli("workoff").ok();
    assert_contains!(run.out, "1 succeeded, 0 failed");
    assert_contains!(
        run.log,
        "left for Ruby",
        "not valid YAML",
        "aliases",
        "64 levels",
        "no method_name"
    );
    for row in ids.map(|id| db.row(id)) {
        assert_eq!((row.state, row.attempts, row.last_error), (State::Ready, 0, None));
        assert!(row.name.unwrap().starts_with("ruby/"));
    }
}
