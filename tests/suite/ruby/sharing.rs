//! Workers of both kinds on one table.

use super::*;

const WORK: &str = "Delayed::Worker.new.start";

#[apply(everywhere)]
fn two_ruby_and_two_rust_workers_do_each_of_5000_jobs_once(db: &Db) {
    ruby(db, "migrate_jobs");
    let own =
        Vec::from_iter((4_000..5_000).map(|n| RustOnly { n, failures: (n % 50 == 0).into() }));
    db.jobs().enqueue_all(&own).unwrap();
    let mut rubies = [0, 1].map(|_| start_ruby(db, &format!("{}\n{WORK}", fence())));
    let rusts = [0, 1].map(|_| worker(db).start().unwrap());
    // On SQLite a transaction must not begin by reading, as a first use of the model does.
    let enqueue = "Delayed::Job.enqueue(Parcel.new, run_at: Time.utc(2999)).delete
        (0...4000).each_slice(100) { |part| Delayed::Job.transaction { part.each { |n|
        Delayed::Job.enqueue [Shared, Shared, Resize, RubyOnly][n % 4].new(n, n % 25 == 0 ? 1 : 0) } } }";
    let mut producer = start_ruby(db, &format!("{}\n{enqueue}", fence()));
    // On a busy machine it takes minutes, so each deadline is for a step.
    while producer.is_running() {
        let done = notes(db).len();
        wait_until("it ends or gets on", || !producer.is_running() || notes(db).len() > done);
    }
    producer.finish().ok();
    while let left @ 1.. = db.rows() {
        wait_until("more jobs are done", || db.rows() < left);
    }

    assert!(rubies.iter_mut().all(Process::is_running));
    rusts.into_iter().for_each(|worker| drop(worker.stop().unwrap()));
    let notes = notes(db);
    let mut done = Vec::from_iter(
        notes
            .iter()
            .map(|note| note.split_once(' ').unwrap())
            .map(|(n, by)| (n.parse::<usize>().unwrap(), by)),
    );
    done.sort_unstable();
    assert!(done.iter().map(|(n, _)| *n).eq(0..5_000), "{} successes", done.len());
    for (n, by) in done {
        match n % 4 {
            _ if n >= 4_000 => assert_eq!(by, "rust"),
            2 => assert_eq!(by, "rust", "{n} has moved"),
            3 => assert_eq!(by, "ruby"),
            _ => {}
        }
    }
}

#[apply(everywhere)]
fn the_manuals_lines_keep_ruby_off_moved_jobs_and_off_ours(db: &Db) {
    ruby(db, "migrate_jobs; Delayed::Job.enqueue Resize.new(0, 0)");
    db.enqueue(&task("mentions --- !ruby/struct:Parcel"));
    db.work_off_with(|worker| worker.queues(["none"]));
    db.execute(&format!(
        "INSERT INTO delayed_jobs (handler, run_at) VALUES ('[: *x', {})",
        db.now_plus(-5)
    ));
    let moved = "Delayed::Job.enqueue Resize.new(1, 0); Report.delay.build; ShipJob.perform_later";
    let stay =
        "Delayed::Job.enqueue Parcel.new.tap { _1.value = _1 }; Stacks::Shelf.new.delay.dust!(1)";

    assert_eq!(ruby(db, &format!("{}\n{moved}\n{stay}\nwork_off", fence())), "2 0");
    assert_eq!(
        (db.rows(), db.count("delayed_jobs WHERE attempts = 0 AND locked_at IS NULL")),
        (6, 6)
    );

    // The way back is to take the names off the list.
    assert_eq!(ruby(db, &format!("{}\nLeaveToRust::MOVED.clear; work_off", fence())), "4 0");
}

#[apply(everywhere)]
fn a_row_of_an_unknown_class_gets_a_name_and_no_other_change(db: &Db) {
    ruby(
        db,
        "migrate_jobs; 2.times { Delayed::Job.enqueue RubyOnly.new(1, 0), run_at: Time.utc(2020) }",
    );
    db.set(2, "run_at = NULL");
    db.jobs();
    let dump = "p Delayed::Job.connection.select_all('SELECT * FROM delayed_jobs ORDER BY id').map { _1.except('name') }";
    let before = ruby(db, dump);

    assert_eq!(db.work_off(), (0, 0));
    assert_eq!((ruby(db, dump), db.count("delayed_jobs WHERE name = 'RubyOnly'")), (before, 2));
}

#[apply(everywhere)]
fn attempts_and_backoff_carry_over_in_both_directions(db: &Db) {
    assert_eq!(ruby(db, "migrate_jobs; Delayed::Job.enqueue Shared.new(1, 3); work_off"), "0 1");
    let check = |attempts: u32, wait: i64| {
        let row = db.row(1);
        assert_eq!(row.attempts, attempts);
        assert!(
            ((row.run_at.unwrap() - row.updated_at.unwrap()).num_seconds() - wait).abs() <= 2,
            "{row:?}"
        );
        db.set(1, &format!("run_at = {}", db.now_plus(-2)));
    };
    check(1, 6);
    assert_eq!(worker(db).work_off().unwrap().failed, 1);
    check(2, 21);
    assert_eq!(ruby(db, "work_off"), "0 1");
    check(3, 86);
    assert_eq!(worker(db).work_off().unwrap().succeeded, 1);
}

#[apply(everywhere)]
fn a_long_jobs_lock_stays_fresh_for_ruby(db: &Db) {
    ruby(db, "migrate_jobs");
    let id = db.insert("--- !ruby/struct:Task\ntag: long\nsteps: [Yield]");
    let worker = db.worker().dead_after(seconds(2)).start().unwrap();
    wait_until("it runs", || !db.journal.started().is_empty());
    db.set(id, &format!("locked_at = {}", db.now_plus(-5 * 3_600)));

    let is_fresh = format!("delayed_jobs WHERE locked_at > {}", db.now_plus(-3_600));
    wait_until("the lock is renewed", || db.count(&is_fresh) == 1);
    assert_eq!(ruby(db, "work_off"), "0 0");
    worker.stop().unwrap();
}

#[apply(everywhere)]
fn our_batches_and_keys_stay_sound_when_ruby_finishes_the_rows(db: &Db) {
    ruby(db, "migrate_jobs");
    let jobs = db.jobs();
    let parcel = || {
        let handler = delayed_job::ruby::Handler::of_struct("Parcel", &json!({"value": 1}));
        jobs.ruby(handler).unwrap().run_at(time("2020-01-01T00:00:00Z")).unique(Unique::payload())
    };
    jobs.bulk().job(parcel()).batch().on_success(jobs.job(&task("after"))).enqueue().unwrap();
    assert!(parcel().receipt().enqueue().unwrap().is_duplicate);

    assert_eq!(ruby(db, "work_off"), "1 0");
    assert!(!parcel().receipt().enqueue().unwrap().is_duplicate);
    let worker = db.worker().start().unwrap();
    wait_until("the follow-up has run", || db.journal.started() == ["after"]);
    worker.stop().unwrap();
}

#[apply(everywhere)]
fn ruby_runs_a_plugins_row_of_a_class_that_has_moved(db: &Db) {
    ruby(
        db,
        "migrate_jobs; ActiveRecord::Base.connection.add_column :delayed_jobs, :cron, :string",
    );
    db.jobs();
    let enqueue = "Delayed::Job.enqueue Resize.new(1, 0), cron: '0 3 * * *'; Delayed::Job.enqueue Resize.new(2, 0)";
    ruby(db, &format!("{}\n{enqueue}", fence()));
    wait_until_due(db);
    worker(db).work_off().unwrap();
    ruby(db, &format!("{}\nwork_off", fence()));
    assert_eq!(notes(db), ["2 rust", "1 ruby"]);
}
