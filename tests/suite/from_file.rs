//! `enqueue --from`.

use serde_json::{Value, json};

use crate::config::savings;
use crate::support::*;

#[apply(on_sqlite)]
fn lines_and_arrays_give_the_same_jobs_however_they_are_saved(db: &Db) {
    let forms = [
        "{\"a\": \"é🍵 # /\"}\n{\"b\": [1]}\n",
        "[{\"a\": \"é🍵 # /\"}, {\"b\": [1]}]\n",
        "[\n  {\n    \"a\": \"é🍵 # /\"\n  },\n  // a note\n  {\"b\": [1]}\n]\n",
    ];
    for bytes in forms.into_iter().flat_map(savings) {
        let file = db.write("payloads", bytes);
        assert_eq!(db.cli("enqueue Noop --from payloads").ok().out.lines().count(), 2);
        db.run(db.command("enqueue Noop --from -").stdin(std::fs::File::open(file).unwrap())).ok();
        let payloads = Value::from_iter(
            db.cli("list --json")
                .json()
                .as_array()
                .unwrap()
                .iter()
                .map(|job| job["payload"].clone()),
        );
        assert_eq!(payloads, json!([{"a": "é🍵 # /"}, {"b": [1]}, {"a": "é🍵 # /"}, {"b": [1]}]));
        db.jobs().clear().unwrap();
    }
}

#[apply(on_sqlite)]
fn a_mistake_is_named_with_its_line_however_the_file_is_saved(db: &Db) {
    db.jobs();
    for text in ["{}\n{}\n{oops}\n{}\n", "[{},\n{},\n{oops},\n{}]\n", "[{}]\n\n[{}]\n"] {
        for bytes in savings(text).into_iter().filter(|bytes| !bytes.starts_with(b"#")) {
            db.write("payloads", bytes);
            assert_contains!(
                db.cli("enqueue Noop --from payloads").refused(2),
                "payloads, line 3",
                "nothing was enqueued"
            );
        }
    }
    assert_eq!(db.rows(), 0);
}

#[apply(everywhere)]
fn a_file_of_many_parts_is_stored_whole_and_in_order_or_not_at_all(db: &Db) {
    let lines: String = (0..12_000).map(|n| format!("{{\"n\": {n}}}\n")).collect();
    db.jobs();
    db.write("payloads", format!("{lines}{{"));
    assert_contains!(db.cli("enqueue Noop --from payloads").refused(2), "line 12001");
    assert_eq!(db.rows(), 0);
    db.write("payloads", format!("{lines}{{\"n\": 7}}"));
    let run = db.cli("enqueue Noop --from payloads --unique-payload").ok();
    let ids: Vec<i64> = run.out.lines().map(|id| id.parse().unwrap()).collect();
    assert_eq!(ids[..12_000], db.ints("SELECT id AS value FROM delayed_jobs ORDER BY id"));
    assert_eq!((ids[12_000], &*db.row(ids[11_999]).handler), (ids[7], "--- !Noop\nn: 11999\n"));
    assert_contains!(run.log, "1 payload had the key");
}

/// Runs `command` where it may allocate no more than 250 MB.
fn in_little_memory(db: &Db, command: std::process::Command) -> Run {
    let mut limited = db.prepare(std::process::Command::new("sh"), "");
    limited.args(["-c", "ulimit -d 250000 && exec \"$@\"", "sh"]);
    let mut process = db.spawn(limited.arg(command.get_program()).args(command.get_args()));
    // A debug build computes for many seconds here, on cores that it shares with other tests.
    wait_until_within(PATIENCE * 5, "the process exits", || !process.is_running());
    process.finish()
}

#[apply(on_sqlite)]
fn a_payload_of_millions_of_values_is_stored_shown_and_run_in_little_memory(db: &Db) {
    db.jobs();
    db.write("jobs.yml", "commands:\n  Keep: { run: [sh, -c, cat > kept] }\n");
    let numbers = format!("[{}1]", "1,".repeat(3_000_000));
    let records = format!("{{\"all\":[{}{{}}]}}", "{\"a\":1},".repeat(300_000));
    for (payload, file) in [(&numbers, numbers.clone()), (&records, format!("[{records}]"))] {
        db.write("payloads", file);
        let id = in_little_memory(db, db.command("enqueue Keep --from payloads")).id();
        let shown = in_little_memory(db, db.command(&format!("show {id} --json"))).ok().out;
        assert!(shown.contains(&format!("\"payload\":{payload},")));
        in_little_memory(db, db.command("workoff --threads 1")).ok();
        assert!(db.read("kept").trim_end() == payload);
    }
}

#[apply(on_sqlite)]
fn data_that_would_be_held_as_a_tree_may_have_a_million_values(db: &Db) {
    let named = db.jobs().named("Noop", &vec![1; 1_000_001]).map(drop);
    assert_contains!(named.unwrap_err(), "limit of 1000000 values");

    let numbers = format!("[{}1]", "1,".repeat(1_500_000));
    let rubys = db.insert(&format!("--- !ruby/struct:Noop\nall: {numbers}"));
    let anchored = db.insert(&format!("--- !Noop\nall: &all {numbers}"));
    in_little_memory(db, db.command("workoff --threads 1")).ok();
    assert_eq!((db.row(rubys).state, db.row(anchored).state), (State::Ready, State::Failed));
    assert_contains!(db.error(anchored), "limit of 1000000 values");
}

#[apply(on_sqlite)]
fn a_value_that_would_be_changed_or_lost_is_refused(db: &Db) {
    db.jobs();
    for (line, cause) in [
        (r#"{"a": {"b": 1, "b": 2}}"#, "duplicate"),
        (r#"{"a": [123456789012345678901234567890]}"#, "64 bits"),
        (r#"{"a": 1e999}"#, "1e999"),
        (r#"{"a": "\ud83c"}"#, "ud83c"),
    ] {
        db.write("payloads", line);
        assert_contains!(db.cli("enqueue Noop --from payloads").refused(2), "line 1", cause);
    }
}

#[apply(on_sqlite)]
fn a_payload_of_many_values_is_stored_shown_and_run(db: &Db) {
    let record = |n| json!({"n": n, "text": "1", "half": 0.5, "none": null, "flags": [true]});
    let payload =
        json!({"all": Value::from_iter((0..12_000).map(record)), "commas": ",".repeat(2_000_000)});
    db.jobs();
    db.write("payloads", payload.to_string());
    let id = in_little_memory(db, db.command("enqueue Noop --from payloads")).id();
    assert!(db.cli(&format!("show {id} --json")).json()["payload"] == payload);
    assert_eq!(db.work_off(), (1, 0));
}

#[apply(on_sqlite)]
fn a_payload_is_shown_without_its_inner_tags(db: &Db) {
    let id = db.insert("--- !Noop {a: !Tag [1]}");
    assert_eq!(db.cli(&format!("show {id} --json")).json()["payload"], json!({"a": [1]}));
}

#[derive(Serialize, Deserialize)]
struct Upload {
    bytes: Vec<u8>,
}

#[job]
impl Job for Upload {
    fn perform(&self, ctx: &Context) -> JobResult {
        ctx.state::<Journal>()?.note(self.bytes.iter().filter(|byte| **byte == 7).count());
        Ok(())
    }
}

#[apply(on_sqlite)]
fn a_job_of_a_known_type_may_have_more_than_a_million_values(db: &Db) {
    db.enqueue(&Upload { bytes: vec![7; 1_000_001] });
    Worker::new(db.jobs(), db.app().job::<Upload>()).work_off().unwrap();
    assert_eq!(db.journal.events(), ["1000001"]);
}
