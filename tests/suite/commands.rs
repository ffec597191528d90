//! The programs that `jobs.yml` names as jobs.

use crate::support::*;

#[apply(everywhere)]
fn a_command_gets_its_payload_as_json_and_has_its_own_settings(db: &Db) {
    db.write(
        "jobs.yml",
        "commands:
  Keep: {run: [sh, -c, 'cat > kept; echo $JOB_ID $JOB_ATTEMPTS >> kept'], queue: files, priority: 4}
  Jam: {run: [sh, -c, 'echo jammed >&2; exit 1'], max_attempts: 1}",
    );
    db.jobs();
    let keep = db.run(db.command("enqueue Keep").arg("{text: '$(x) \"é\"', list: [1, null]}")).id();
    let jam = db.jobs().named("Jam", &"unread ".repeat(100_000)).unwrap().enqueue().unwrap();
    assert_eq!((&*db.row(keep).queue, db.row(keep).priority), ("files", 4));
    db.cli("workoff").ok();
    let kept = db.read("kept");
    let (payload, facts) = kept.split_once('\n').unwrap();
    assert_eq!(
        payload.parse::<serde_json::Value>().unwrap(),
        serde_json::json!({"text": "$(x) \"é\"", "list": [1, null]})
    );
    assert_eq!((facts, db.row(jam).state), (&*format!("{keep} 0\n"), State::Failed));
    assert_eq!(db.error(jam), "sh ended with exit status: 1: jammed");
}

#[apply(everywhere)]
fn a_command_is_limited_by_a_field_of_its_payload(db: &Db) {
    let script = "key=$(tr -dc a-c); mkdir $key && sleep 0.05 && rmdir $key";
    db.write(
        "jobs.yml",
        format!("commands:\n  Solo: {{run: [sh, -c, '{script}'], concurrency: 1, limit_by: who}}"),
    );
    (0..18).for_each(|n| _ = db.insert(&format!("--- !Solo {{who: {}}}", ["a", "b", "c"][n % 3])));
    let workers = [(); 2].map(|()| db.spawn(&mut db.command("workoff")));
    workers.into_iter().for_each(|worker| assert_contains!(worker.finish().ok().out, " 0 failed"));
    assert_eq!(db.rows(), 0);
}

#[apply(on_sqlite)]
fn a_command_that_cannot_be_right_is_refused_with_its_line(db: &Db) {
    for (entry, cause) in [
        ("Resize: {run: python3 resize.py}", "a list of the program"),
        ("Resize: {run: [x], max_attempt: 1}", "did you mean `max_attempts`"),
        ("Resize: {run: [x], limit_by: user}", "needs `concurrency`"),
        ("Re size: {run: [x]}", "the name"),
        ("Task: {run: [x]}", "has a job of that name"),
    ] {
        db.write("jobs.yml", format!("commands:\n  {entry}"));
        assert_contains!(db.start("workoff").finish().refused(2), "jobs.yml, line 2", cause);
    }
}

#[apply(on_sqlite)]
fn a_command_is_limited_by_a_field_inside_another(db: &Db) {
    // Each waits for the other, so they end only if their keys differ.
    let script = "touch $(tr -dc a-b); until test -e a -a -e b; do sleep 0.02; done";
    let limit = "concurrency: 1, limit_by: who.id, max_run_time: 20s, max_attempts: 1";
    db.write("jobs.yml", format!("commands:\n  Pair: {{run: [sh, -c, '{script}'], {limit}}}"));
    ["a", "b"].iter().for_each(|id| _ = db.insert(&format!("--- !Pair {{who: {{id: {id}}}}}")));
    assert_contains!(db.cli("workoff").ok().out, "2 succeeded");
}
