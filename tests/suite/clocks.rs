//! Time and numbers.

use std::process::Command;

use crate::support::*;

/// `command`, in another time zone and with its clock off by `offset`.
fn skewed(mut command: Command, zone: &str, offset: &str) -> Command {
    command.env("TZ", zone);
    if !offset.is_empty() {
        let library = Command::new("faketime")
            .args(["-m", "-f", "+0", "printenv", "LD_PRELOAD"])
            .output()
            .unwrap();
        command.env("LD_PRELOAD", String::from_utf8(library.stdout).unwrap().trim());
        command.env("FAKETIME", offset).env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
    }
    command
}

#[apply(everywhere)]
fn the_databases_clock_decides_whatever_the_workers_say(db: &Db) {
    // SQLite has no clock but its machine's, which all of its workers share.
    let [fast, slow] = if db.kind == Kind::Sqlite { ["", ""] } else { ["+10m", "-10m"] };
    let places = [("NZST-12", fast), ("HST10", slow), ("IST-5:30", "")];
    db.enqueue(&task("long").then(Step::Wait));
    let workers = places.map(|(zone, offset)| {
        db.spawn(&mut skewed(db.app_command("work --dead-after 2"), zone, offset)).ready()
    });
    if db.kind != Kind::Sqlite {
        let logged = time(workers[0].log().split(' ').next().unwrap());
        assert!(logged - Utc::now() > TimeDelta::minutes(5), "the clock was not moved");
    }

    let mut due = Vec::new();
    for (zone, offset) in places {
        let mut enqueue = skewed(db.command("enqueue Task --in 3"), zone, offset);
        due.push(Instant::now() + seconds(3));
        db.run(enqueue.arg(format!(
            "{{tag: {zone}, steps: [{{FailUntilAttempt: 1}}], retry_in_millis: 1000}}"
        )))
        .ok();
    }
    for ((zone, _), due) in places.into_iter().zip(due) {
        db.journal.wait_for(&format!("start {zone}"), 1);
        assert!(Instant::now() >= due);
    }
    wait_until("the retries have run", || db.rows() == 1);
    crate::rescue::let_dead_after_pass(db, 2);
    db.journal.open_gate();
    for log in workers.map(Process::stop) {
        assert!(!log.contains("is dead"), "{log}");
    }
    assert_eq!(db.journal.count("start long"), 1);
}

#[apply(everywhere)]
fn the_backoff_of_huge_attempts_is_capped(db: &Db) {
    let ids = [304, 100_000, i32::MAX].map(|attempts| {
        let id = db.enqueue(&task(0).failing());
        db.set(id, &format!("attempts = {attempts}"));
        id
    });

    assert_eq!(db.work_off_with(|worker| worker.max_attempts(u32::MAX)), (0, 3));
    let rows = ids.map(|id| db.row(id));
    assert_eq!(rows.each_ref().map(|row| row.attempts), [305, 100_001, i32::MAX as u32]);
    assert_eq!(
        (rows[0].run_at.unwrap() - Utc::now()).num_weeks(),
        (305i64.pow(4) + 5) / (7 * 86_400)
    );
    for row in &rows[1..] {
        assert_eq!((row.state, row.run_at), (State::Retrying, Some(time("9999-12-31T00:00:00Z"))));
    }
}

#[apply(everywhere)]
fn far_times_are_stored_exactly_or_refused(db: &Db) {
    let at = |text| db.jobs().job(&Noop).run_at(time(text)).enqueue();
    for text in ["1000-01-01T00:00:00Z", "2040-01-01T00:00:00Z", "9999-12-31T23:59:59.999999Z"] {
        assert_eq!(db.row(at(text).unwrap()).run_at, Some(time(text)));
    }
    let far = db.row(db.jobs().job(&Noop).run_in(seconds(365_000 * 86_400)).enqueue().unwrap());
    assert_eq!(
        (far.run_at.unwrap() - far.created_at.unwrap() + TimeDelta::minutes(1)).num_days(),
        365_000
    );

    for refusal in [
        at("+10000-01-01T00:00:00Z").unwrap_err(),
        at("0999-01-01T00:00:00Z").unwrap_err(),
        db.jobs().job(&Noop).run_in(Duration::MAX).enqueue().unwrap_err(),
        db.jobs().reschedule(far.id, DateTime::<Utc>::MAX_UTC).unwrap_err(),
    ] {
        assert_contains!(refusal, "out of range");
    }
    assert_eq!((db.work_off(), db.rows()), ((1, 0), 3));
}

#[apply(on_sqlite)]
fn every_stored_time_has_the_one_form(db: &Db) {
    let whole =
        db.jobs().job(&task(0).failing()).run_at(time("2001-02-03T04:05:06Z")).enqueue().unwrap();
    db.insert("--- !Unknown");
    db.work_off_with(|worker| worker.max_attempts(1));

    let form = "'????-??-?? ??:??:??.??????'";
    let columns = ["run_at", "created_at", "updated_at", "COALESCE(failed_at, run_at)"];
    assert_eq!(
        db.count(&format!(
            "delayed_jobs WHERE {}",
            columns.map(|c| format!("{c} GLOB {form}")).join(" AND ")
        )),
        2
    );
    assert_eq!(db.row(whole).state, State::Failed);
}

#[apply(everywhere)]
fn ids_above_two_to_the_fifty_third_stay_exact(db: &Db) {
    let first = (1i64 << 53) + 1;
    db.jobs();
    db.execute(&db.kind.pick(
        format!("INSERT INTO sqlite_sequence VALUES ('delayed_jobs', {})", first - 1),
        format!("ALTER SEQUENCE delayed_jobs_id_seq RESTART {first}"),
        format!("ALTER TABLE delayed_jobs AUTO_INCREMENT = {first}"),
    ));
    assert_eq!(db.jobs().enqueue_all(&[task(0).failing(), task(1)]).unwrap(), [first, first + 1]);
    assert_eq!(db.cli("enqueue Task").id(), first + 2);
    let long = db.enqueue(&task("long").then(Step::Block));

    let worker = db.start("work --max-attempts 1 --grace 0");
    wait_until("two are left", || db.rows() == 2 && db.row(first).state == State::Failed);
    db.journal.wait_for("start long", 1);
    assert_contains!(worker.stop(), format!("(id={first}) FAILED"), format!("(id={long}) FREED"));
    db.cli(&format!("retry {first}")).ok();
    let listed = db.cli("list --json --state ready").json();
    assert_eq!(
        [listed[0]["id"].as_i64(), listed[1]["id"].as_i64()],
        [Some(first), Some(first + 3)]
    );
}

#[apply(everywhere)]
fn an_id_is_never_used_again(db: &Db) {
    let first = db.enqueue(&Noop);
    db.work_off();
    let second = db.enqueue(&Noop);
    db.jobs().clear().unwrap();
    assert!(first < second && second < db.enqueue(&Noop));
}

/// Part of the statement in which a claim does so.
const READS_THE_CLOCK: &str = "name IS NULL AND failed_at IS NULL LIMIT 1";

#[job]
fn snoozes_once(ctx: &Context) -> JobResult {
    let has_run = ctx.checkpoint()?.unwrap_or(false);
    ctx.save_checkpoint(&true)?;
    if has_run { Ok(()) } else { Err(JobError::snooze(Duration::ZERO)) }
}

#[apply(on_servers)]
fn a_retry_or_a_snooze_with_no_wait_is_due_however_slowly_the_clock_was_read(db: &Db) {
    db.enqueue(&Task { retry_in_millis: Some(0), ..task(0).then(Step::FailUntilAttempt(1)) });
    db.enqueue(&snoozes_once::later());
    let proxy = Proxy::before(db);
    proxy.delay_next(READS_THE_CLOCK, seconds(2));
    let worker = Worker::new(&Client::connect(&proxy.url).unwrap(), db.app().job::<snoozes_once>());
    assert_eq!((worker.work_off().unwrap().succeeded, db.rows()), (2, 0));
}

#[apply(on_servers)]
fn a_job_does_not_expire_early_however_slowly_the_clock_was_read(db: &Db) {
    let proxy = Proxy::before(db);
    let id = db.jobs().job(&Noop).expires_in(seconds(7)).enqueue().unwrap();
    let expiry = db.row(id).start_by.unwrap();
    proxy.delay_next(READS_THE_CLOCK, seconds(4));
    let summary = Worker::new(&Client::connect(&proxy.url).unwrap(), db.app()).work_off().unwrap();
    assert!(proxy.has_delayed());
    // On a machine that is slow enough, it has really expired.
    assert!(summary.succeeded == 1 || db.outcome(id).ended_at >= expiry);
}

#[apply(on_servers)]
fn run_one_runs_or_expires_its_job_however_slowly_the_clock_was_read(db: &Db) {
    // By the worker's own reckoning, both have expired.
    for lifetime in [3, 7] {
        let proxy = Proxy::before(db);
        let id = db.jobs().job(&Noop).expires_in(seconds(lifetime)).enqueue().unwrap();
        let expiry = db.row(id).start_by.unwrap();
        proxy.delay_next(READS_THE_CLOCK, seconds(4));
        let worker = Worker::new(&Client::connect(&proxy.url).unwrap(), db.app());
        let ran = worker.keep_outcomes(seconds(3_600)).run_one(id);
        assert!(proxy.has_delayed());
        assert_eq!(db.rows(), 0, "{ran:?}");
        match db.outcome(id) {
            done if done.ending == delayed_job::Ending::Succeeded => {
                assert!(lifetime == 7 && done.started_at.unwrap() < expiry, "{done:?}");
            }
            expired => assert!(expired.ended_at >= expiry, "{expired:?}"),
        }
    }
}
