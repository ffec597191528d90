//! Finding jobs by field and by time, among those in the queue and those that are kept, and running
//! one again.

use delayed_job::{Ending, Outcome};
use serde_json::json;

use crate::support::*;

fn enqueue(db: &Db, payload: serde_json::Value) -> i64 {
    db.jobs().named("Noop", &payload).unwrap().enqueue().unwrap()
}

fn keep_all(db: &Db) {
    db.work_off_with(|worker| worker.keep_outcomes(seconds(600)).max_attempts(1).threads(1));
}

fn listed(db: &Db, flags: &str) -> Vec<i64> {
    let list = db.cli(&format!("list --json {flags}")).json();
    list.as_array().unwrap().iter().map(|job| job["id"].as_i64().unwrap()).collect()
}

fn sorted(mut ids: Vec<i64>) -> Vec<i64> {
    ids.sort_unstable();
    ids
}

#[apply(everywhere)]
fn a_field_matches_its_exact_value_however_the_handler_spells_it(db: &Db) {
    let long = "a long text, which YAML may fold, ".repeat(9);
    let matching = [
        enqueue(db, json!({"order": 1234, "user": {"id": 7}})),
        enqueue(db, json!({"order": "1234", "to": ["it's", "東京"], "paid": true})),
        db.insert("--- !Noop {\"order\":1234, paid: True}"),
        enqueue(db, json!({"order": [9, 1234], "text": long})),
        enqueue(db, json!({"large": "x".repeat(70_000), "order": 1234})),
    ];
    for other in [
        json!({"order": 12345}),
        json!({"reorder": 1234}),
        json!({"of": {"order": 1234}}),
        json!({"note": "order: 1234"}),
    ] {
        enqueue(db, other);
    }
    for state in ["ready", "succeeded"] {
        let found =
            |condition: &str| sorted(listed(db, &format!("--state {state} --where {condition}")));
        assert_eq!(found("order=1234"), matching);
        assert_eq!(found("order=1234 --where user.id=7"), matching[..1]);
        assert_eq!([found("to=it's"), found("to.1=東京")], [[matching[1]]; 2]);
        assert_eq!(found("paid=true"), matching[1..3]);
        assert!(
            ["order=123", "order=%", "order=", "order=1234'--", "Order=1234"]
                .iter()
                .all(|it| found(it).is_empty())
        );
        let by_text = Filter::all().field("text", &long);
        let [in_queue, kept] =
            [db.jobs().list(&by_text).unwrap().len(), db.jobs().outcomes(by_text).unwrap().len()];
        assert_eq!((in_queue + kept, in_queue == 1), (1, state == "ready"));
        keep_all(db);
    }
    assert_contains!(db.cli("list --where order").refused(2), "as in order=1234");
    assert!(db.jobs().outcomes(Filter::all().field("a", "\0")).unwrap().is_empty());
}

#[apply(everywhere)]
fn an_action_by_field_takes_only_those_jobs(db: &Db) {
    let ids =
        db.jobs().enqueue_all(&Vec::from_iter((0..2_500).map(|n| task(10 + n % 2 * 100)))).unwrap();
    assert_eq!(db.cli("delete --where tag=10 --dry-run").ok().out, "Would delete 1250 jobs\n");
    assert_eq!(db.cli("delete --where tag=10").ok().out, "Deleted 1250 jobs\n");
    assert_eq!(listed(db, ""), Vec::from_iter(ids.into_iter().skip(1).step_by(2)));
}

#[apply(everywhere)]
fn outcomes_are_listed_from_the_latest_back_and_every_filter_applies(db: &Db) {
    let jobs = db.jobs();
    let old = jobs.job(&task("old")).queue("mail").tenant("acme").priority(3).enqueue().unwrap();
    let batch = jobs.bulk().jobs([&Noop]).batch().enqueue().unwrap();
    let member = listed(db, &format!("--in-batch {batch}"))[0];
    let staying = db.enqueue(&task("stays").failing());
    let destroyed = db.enqueue(&Task {
        destroy: Some(true),
        ..task("goes").then(Step::Fail("no user 7".into()))
    });
    keep_all(db);
    let cancelled = db.insert("--- !Unknown {n: 1}");
    jobs.cancel(cancelled).unwrap();
    db.execute(&format!(
        "UPDATE delayed_job_outcomes SET ended_at = {} WHERE id = {old}",
        db.now_plus(-7_200)
    ));

    assert_eq!(listed(db, "--state ended"), [cancelled, destroyed, member, old]);
    assert_eq!(listed(db, "--state succeeded"), [member, old]);
    assert_eq!(listed(db, "--state failed"), [staying]);
    for (flags, ids) in [
        ("--queue mail", vec![old]),
        ("--tenant acme", vec![old]),
        ("--name Unknown", vec![cancelled]),
        (&format!("--in-batch {batch}"), vec![member]),
        ("--containing user", vec![destroyed]),
        ("--until 1h", vec![old]),
        ("--since 1h --limit 2", vec![cancelled, destroyed]),
        ("--since 2999-01-01", vec![]),
    ] {
        assert_eq!(listed(db, &format!("--state ended {flags}")), ids, "{flags}");
    }
    db.enqueue(&task("alike").then(Step::Fail("no user 8".into())));
    db.work_off();
    let group = jobs
        .stats()
        .unwrap()
        .failures
        .into_iter()
        .find(|group| group.error.contains("user"))
        .unwrap();
    assert_eq!(listed(db, &format!("--state ended --failure {}", group.key)), [destroyed]);
    assert_eq!([listed(db, "--since 1h").len(), listed(db, "--until 1h").len()], [2, 0]);

    let shown = db.cli(&format!("show {old} --json")).json();
    assert_eq!(
        [&shown["payload"]["tag"], &shown["tenant"], &shown["priority"]],
        [&json!("old"), &json!("acme"), &json!(3)]
    );
    assert_eq!(db.outcome(old).decode::<Task>().unwrap(), task("old"));
    assert_contains!(db.cli("list --state cancelled").ok().out, "Unknown", " n=1\n");
    for refused in
        ["cancel --state succeeded", "delete --state cancelled", "delete --state ended --dry-run"]
    {
        assert_contains!(db.cli(refused).refused(2), "have left the queue");
    }
    assert_contains!(db.cli(&format!("cancel {old}")).refused(1), "left it as succeeded");
    assert_contains!(jobs.outcomes(State::Ready).unwrap_err(), "no state");
    assert_eq!(db.count("delayed_job_outcomes"), 5);
}

#[apply(everywhere)]
fn pages_of_outcomes_miss_none_when_many_end_at_one_time(db: &Db) {
    let jobs = db.jobs();
    let tasks = Vec::from_iter((0..2_400).map(|n| task(10 + n % 2 * 100)));
    let ids = jobs.enqueue_all(&tasks).unwrap();
    jobs.cancel(Filter::all().ids(ids.iter().copied().step_by(3))).unwrap();
    keep_all(db);
    db.execute(&format!(
        "UPDATE delayed_job_outcomes SET ended_at = {} WHERE id % 5 > 0",
        db.now_plus(-60)
    ));

    let (mut filter, mut seen) = (Filter::all().field("tag", 10).limit(450), Vec::<Outcome>::new());
    while let page @ [.., last] = &jobs.outcomes(&filter).unwrap()[..] {
        filter = filter.older_than(last);
        seen.extend_from_slice(page);
    }
    assert!(seen.is_sorted_by(|a, b| (a.ended_at, a.id) > (b.ended_at, b.id)));
    assert_eq!(
        sorted(seen.iter().map(|one| one.id).collect()),
        Vec::from_iter(ids.iter().copied().step_by(2))
    );
    assert_eq!(sorted(listed(db, "--state ended")), ids);
}

#[apply(everywhere)]
fn a_kept_job_is_enqueued_again_as_it_was(db: &Db) {
    let (jobs, job) =
        (db.jobs(), Task { display_name: Some("é".repeat(40_000)), ..task("big").keyed("k") });
    let placed = jobs.job(&job).queue("mail").priority(4).tenant("acme").metadata("trace", "t");
    let old = placed.unique(Unique::key("one")).expires_in(seconds(600)).enqueue().unwrap();
    let before = db.row(old);
    assert_contains!(jobs.enqueue_again(old).unwrap_err(), "still in the queue");
    keep_all(db);
    assert_eq!(jobs.retry(old).unwrap(), 0);

    assert_eq!(db.cli(&format!("retry {old} --dry-run")).ok().out, "Would enqueue 1 job again\n");
    assert_contains!(
        db.cli(&format!("retry {old}")).ok().out,
        format!("Enqueued job {old} again, as job")
    );
    let new = jobs.list(Filter::all()).unwrap().remove(0);
    let note = format!("enqueued again as job {}", new.id);
    assert_contains!(db.cli(&format!("why {old}")).ok().out, &note);
    let facts = |row: delayed_job::JobRow| {
        (
            row.handler,
            row.queue,
            row.priority,
            row.tenant,
            row.metadata,
            row.unique_key,
            row.limit_key,
        )
    };
    assert_eq!((new.id > old, new.state, new.start_by), (true, State::Ready, None));
    assert_eq!(facts(new), facts(before));
    assert_contains!(db.cli(&format!("retry {old}")).ok().out, "has the unique key");
    assert_eq!((db.work_off(), db.outcome(old).ending), ((1, 0), Ending::Succeeded));
    let history = Vec::from_iter(db.history(old).into_iter().map(|it| (it.event.as_str(), it.log)));
    assert_eq!(history, [("succeeded", None), ("enqueued_again", Some(note))]);

    db.execute("UPDATE delayed_job_outcomes SET handler = NULL");
    assert_contains!(db.cli(&format!("retry {old}")).refused(1), "was not kept");
}

#[apply(everywhere)]
fn jobs_that_were_cancelled_by_mistake_come_back_in_their_order(db: &Db) {
    db.enqueue_numbered(120);
    db.jobs().cancel(Filter::all()).unwrap();
    assert_eq!(db.cli("retry --state cancelled --since 1h").ok().out, "Enqueued 120 jobs again\n");
    assert_eq!(db.count("delayed_job_history WHERE event = 'enqueued_again'"), 120);
    db.work_off_with(|worker| worker.threads(1));
    assert_eq!(db.journal.started(), Vec::from_iter((0..120).map(|n| n.to_string())));
}
