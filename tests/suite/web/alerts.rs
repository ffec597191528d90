//! `docs/alerts.yml` under `promtool`. Each series is made of real answers of `/metrics`.

use std::collections::BTreeMap;
use std::process::Command;

use serde_json::json;

use super::*;

/// What a source gives while it is gone.
const GONE: &str = "";

/// A target's labels, and each of its answers with the minutes for which it gives it.
type Source<'a> = (&'a str, &'a [(&'a str, usize)]);

const WEB: &str = r#"instance="web""#;
const OLD: &str = r#"instance="worker-1""#;
const NEW: &str = r#"instance="worker-2""#;

/// A series for each metric, with one value a minute.
fn series((target, answers): &Source) -> Vec<serde_json::Value> {
    let scrapes = answers.iter().flat_map(|(answer, minutes)| vec![*answer; *minutes]);
    let mut all = BTreeMap::<&str, Vec<&str>>::new();
    for (minute, answer) in scrapes.enumerate() {
        let lines = answer.lines().filter(|line| !line.starts_with('#'));
        for (name, value) in lines.map(|line| line.rsplit_once(' ').unwrap()) {
            all.entry(name).or_insert_with(|| vec!["_"; minute]).push(value);
        }
        for values in all.values_mut().filter(|values| values.len() == minute) {
            values.push(if matches!(values[minute - 1], "_" | "stale") { "_" } else { "stale" });
        }
    }
    let one = |(name, values): (&str, Vec<&str>)| {
        let name = match name.split_once('{') {
            Some((name, labels)) => format!("{name}{{{target},{labels}"),
            None => format!("{name}{{{target}}}"),
        };
        json!({"series": name, "values": values.join(" ")})
    };
    all.into_iter().map(one).collect()
}

/// Asserts how many alerts of this name fire at each of some minutes.
#[track_caller]
fn assert_fires(db: &Db, alert: &str, sources: &[Source], expected: &[(usize, u32)]) {
    let firing = format!("ALERTS{{alertname='DelayedJob{alert}', alertstate='firing'}}");
    let checks = expected.iter().map(|(minute, count)| {
        json!({
            "expr": format!("count({firing}) or vector(0)"),
            "eval_time": format!("{minute}m"),
            "exp_samples": [{"labels": "{}", "value": count}],
        })
    });
    let tests = json!({
        "rule_files": [concat!(env!("CARGO_MANIFEST_DIR"), "/docs/alerts.yml")],
        "tests": [{
            "interval": "1m",
            "input_series": Vec::from_iter(sources.iter().flat_map(series)),
            "promql_expr_test": Vec::from_iter(checks),
        }],
    });
    db.write("tests.yml", tests.to_string());
    let run = db.run(&mut db.prepare(Command::new("promtool"), "test rules tests.yml"));
    assert!(run.status.success() && run.out.contains("SUCCESS"), "{}{}", run.out, run.log);
}

/// The metrics while a worker is alive, which takes none of the test's jobs.
fn scraper(db: &Db) -> impl Fn() -> String {
    db.jobs();
    let worker = db.spawn(&mut db.command("work --queues none --metrics-listen 127.0.0.1:0"));
    let site = Site::of(worker.ready());
    move || site.page("/metrics")
}

#[apply(on_sqlite)]
fn no_worker_fires_whichever_source_is_scraped(db: &Db) {
    let (none, one) = (&*Site::stock(db).page("/metrics"), &*scraper(db)());
    let fires = |sources: &[Source], expected| assert_fires(db, "NoWorker", sources, expected);
    fires(&[(WEB, &[(one, 5), (none, 5), (one, 5)])], &[(4, 0), (6, 0), (8, 1), (11, 0)]);
    fires(&[(OLD, &[(one, 5), (GONE, 10)])], &[(4, 0), (6, 0), (8, 1), (2_000, 1)]);
    fires(&[(OLD, &[(GONE, 5)])], &[(3, 1)]);

    // A deploy, with a minute between the old worker and the new.
    let deploy: &[Source] = &[(OLD, &[(one, 5), (GONE, 9)]), (NEW, &[(GONE, 6), (one, 8)])];
    fires(deploy, &[(5, 0), (8, 0), (13, 0)]);
    let fleets: &[Source] = &[("fleet='a'", &[(one, 5), (GONE, 9)]), ("fleet='b'", &[(one, 14)])];
    fires(fleets, &[(4, 0), (8, 1)]);
}

#[apply(on_sqlite)]
fn a_failure_for_good_fires_even_as_the_first_job_of_an_empty_queue(db: &Db) {
    let scrape = scraper(db);
    let fires = |sources: &[Source], expected| assert_fires(db, "FailedForGood", sources, expected);
    // As Ruby fails a job: no counter of ours moves.
    let fail = || {
        db.set(db.enqueue(&Noop), &format!("failed_at = {}", db.now_plus(0)));
        scrape()
    };
    let (empty, first, second) = (&*scrape(), &*fail(), &*fail());
    assert!(!empty.contains("state=\"failed\""));
    fires(&[(WEB, &[(empty, 20), (first, 30)])], &[(19, 0), (20, 1), (30, 1), (40, 0)]);
    fires(&[(WEB, &[(empty, 2), (first, 5)])], &[(1, 0), (3, 1)]);
    fires(&[(WEB, &[(first, 20), (second, 30)])], &[(19, 0), (20, 1), (40, 0)]);

    // Old failures are no news to a new source, after a gap, or as they are deleted.
    let quiet = &[(0, 0), (5, 0), (21, 0), (41, 0)];
    fires(&[(OLD, &[(first, 20), (GONE, 30)]), (NEW, &[(GONE, 20), (first, 30)])], quiet);
    fires(&[(WEB, &[(first, 10), (GONE, 30), (first, 10)])], quiet);
    fires(&[(WEB, &[(second, 20), (first, 20), (empty, 10)])], quiet);
}

#[apply(everywhere)]
fn a_failure_that_leaves_no_row_raises_the_alert(db: &Db) {
    let scrape = scraper(db);
    let fail = |flags: &str| {
        db.cli(r#"enqueue Exec {"argv":["false"]}"#).ok();
        db.cli(&format!("workoff --allow-exec {flags}")).ok();
        scrape()
    };
    let before = &*scrape();
    let (destroyed, retrying) = (&*fail("--max-attempts 1 --destroy-failed-jobs"), &*fail(""));
    assert_contains!(retrying, "delayed_job_permanent_failures_total 1\n");
    let story = &[(before, 20), (destroyed, 20), (retrying, 5)];
    assert_fires(db, "FailedForGood", &[(WEB, story)], &[(19, 0), (20, 1), (39, 0), (42, 0)]);
}

#[apply(on_sqlite)]
fn estimates_and_queues_that_change_places_are_no_failures(db: &Db) {
    let (scrape, jobs, now) = (scraper(db), db.jobs(), db.now_plus(-60));
    let stays_quiet = |before: &str, after: &str| {
        assert_fires(db, "FailedForGood", &[(WEB, &[(before, 20), (after, 5)])], &[(22, 0)]);
    };
    let many = (0..202).map(|n| jobs.job(&Noop).queue(format!("q{}", n / 2)));
    many.fold(jobs.bulk(), |bulk, job| bulk.job(job)).enqueue().unwrap();
    db.set(db.enqueue(&Noop), &format!("failed_at = {now}"));
    let before = scrape();
    jobs.enqueue_all(&[Noop; 3]).unwrap();
    let after = scrape();
    stays_quiet(&before, &after);
    stays_quiet(&after, &before);

    jobs.clear().unwrap();
    crate::stats::crowd(db);
    let before = scrape();
    let failed = r#"delayed_job_jobs{queue="default",state="failed"} "#;
    assert!(before.contains(failed));
    stays_quiet(&before, &before.replace(failed, &format!("{failed}1")));
}

#[apply(on_sqlite)]
fn a_late_queue_fires_once_unless_it_is_paused(db: &Db) {
    let (scrape, jobs) = (scraper(db), db.jobs());
    let fires = |sources: &[Source], expected| assert_fires(db, "QueueBehind", sources, expected);
    let id = db.enqueue(&Noop);
    db.set(id, &format!("run_at = {}", db.now_plus(0)));
    let prompt = &*scrape();
    db.set(id, &format!("run_at = {}", db.now_plus(-600)));
    let late = &*scrape();
    jobs.pause("default").unwrap();
    let story = &[(prompt, 10), (late, 10), (&*scrape(), 10)];
    fires(&[(WEB, story), (OLD, story)], &[(9, 0), (12, 0), (16, 1), (21, 0), (29, 0)]);
    // Workers that keep being replaced do not keep it from firing.
    fires(&[(OLD, &[(late, 3), (GONE, 4)]), (NEW, &[(GONE, 3), (late, 4)])], &[(6, 1)]);

    // The paused queue is now among those that share a label.
    let many = (0..202).map(|n| jobs.job(&Noop).queue(format!("q{}", n / 2)));
    many.fold(jobs.bulk(), |bulk, job| bulk.job(job)).enqueue().unwrap();
    fires(&[(WEB, &[(&scrape(), 10)])], &[(9, 0)]);
}

#[apply(on_sqlite)]
fn many_failed_runs_fire_and_a_few_do_not(db: &Db) {
    let scrape = scraper(db);
    let minutes = |failures: usize| {
        let minute = |_| {
            db.jobs().enqueue_all(&vec![Noop; 40]).unwrap();
            let failing = Task { max_attempts: Some(1), ..task(0).failing() };
            db.jobs().enqueue_all(&vec![failing; failures]).unwrap();
            Worker::new(db.jobs(), db.app().job::<Noop>()).work_off().unwrap();
            scrape()
        };
        Vec::from_iter((0..14).map(minute))
    };
    for (failures, alerts) in [(1, 0), (4, 1)] {
        let scrapes = minutes(failures);
        let story = Vec::from_iter(scrapes.iter().map(|answer| (&**answer, 1)));
        assert_fires(db, "ManyRunsFail", &[(WEB, &story), (OLD, &story)], &[(5, 0), (13, alerts)]);
    }
}

#[apply(on_sqlite)]
fn a_rescue_fires_even_if_the_rescuer_is_first_scraped_after_it(db: &Db) {
    let before = &*scraper(db)();
    db.enqueue(&task("held").then(Step::Wait));
    let victim = db.start("work --dead-after 2");
    db.journal.wait_for("start held", 1);
    drop(victim);
    let scrape = scraper(db);
    wait_until("the rescue is counted", || scrape().contains("rescues_total 1\n"));
    let after = &*scrape();

    let fires = |sources: &[Source], expected| assert_fires(db, "WorkersDie", sources, expected);
    fires(&[(WEB, &[(before, 20), (after, 20)])], &[(19, 0), (20, 1), (39, 0)]);
    fires(&[(OLD, &[(before, 20), (GONE, 5)]), (NEW, &[(GONE, 21), (after, 4)])], &[(22, 1)]);
    fires(&[(OLD, &[(after, 20), (GONE, 5)]), (NEW, &[(GONE, 21), (after, 4)])], &[(22, 0)]);
}
