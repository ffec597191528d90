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
