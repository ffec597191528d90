//! Tenants take turns.

use crate::support::*;

fn fill(db: &Db, tenant: &str, count: usize) -> Vec<i64> {
    db.jobs().bulk().jobs(&vec![task(tenant); count]).tenant(tenant).enqueue().unwrap()
}

fn order(db: &Db, flags: &str) -> String {
    db.start(&format!("workoff --threads 1 {flags}")).finish().ok();
    db.journal.started().concat()
}

#[apply(everywhere)]
fn they_take_turns_within_a_priority_and_jobs_without_one_share_a_turn(db: &Db) {
    fill(db, "a", 300);
    fill(db, "b", 3);
    db.jobs().enqueue_all(&vec![task("-"); 2]).unwrap();
    db.jobs().job(&task("!")).tenant("a").priority(-1).enqueue().unwrap();
    db.jobs().job(&task("z")).tenant("z").priority(1).enqueue().unwrap();
    assert_eq!(order(db, ""), format!("!ab-ab-ab{}z", "a".repeat(297)));
}

#[apply(everywhere)]
fn a_weight_gives_more_turns_to_a_name_or_a_prefix(db: &Db) {
    fill(db, "a", 200);
    fill(db, "b1", 200);
    order(db, "--tenant-weights b*=3");
    let weighty = db.journal.started()[..200].iter().filter(|tenant| *tenant == "b1").count();
    assert!((148..=152).contains(&weighty), "{weighty}");
    assert_contains!(db.cli("workoff --tenant-weights a=0").refused(2), "at least 1");
}

#[apply(everywhere)]
fn one_job_passes_anothers_backlog_which_has_every_thread_meanwhile(db: &Db) {
    db.jobs()
        .bulk()
        .jobs(&vec![task("a").then(Step::Wait).then(Step::Sleep(50)); 20_000])
        .tenant("a")
        .enqueue()
        .unwrap();
    let _worker = db.worker().threads(4).start().unwrap();
    db.journal.wait_for("start a", 4);
    let id = db.run(&mut db.app_command("enqueue Task {\"tag\":\"b\"} --tenant b")).id();
    assert_eq!(db.cli(&format!("show {id} --json")).json()["tenant"], "b");
    db.journal.open_gate();
    db.journal.wait_for("start b", 1);
    assert!(db.journal.started().iter().position(|tag| tag == "b") < Some(8));
}

#[job(tenant = self.customer)]
fn invoice(ctx: &Context, customer: u32) -> JobResult {
    task(customer).perform(ctx)
}

#[apply(everywhere)]
fn a_job_names_its_own_tenant_also_when_it_was_scheduled_or_is_a_follow_up(db: &Db) {
    for customer in [1, 1, 1, 2, 2] {
        db.jobs().job(&invoice::later(customer)).run_in(seconds(3600)).enqueue().unwrap();
    }
    db.jobs().retry(Filter::all()).unwrap();
    let last = invoice::later(7);
    db.jobs()
        .bulk()
        .jobs(&[Noop])
        .priority(1)
        .batch()
        .on_success(db.jobs().job(&last).run_in(seconds(3600)))
        .enqueue()
        .unwrap();
    Worker::new(db.jobs(), db.app().job::<invoice>()).threads(1).work_off().unwrap();
    assert_eq!(db.journal.started().concat(), "12121");
    assert_eq!(db.jobs().list(Filter::all()).unwrap()[0].tenant.as_deref(), Some("7"));
}

#[apply(everywhere)]
fn they_take_turns_at_a_limit_and_within_the_order_of_queues(db: &Db) {
    db.write("jobs.yml", "limits: {Task: {concurrency: 1}}");
    fill(db, "a", 5);
    fill(db, "b", 5);
    db.jobs().bulk().jobs(&vec![task("!"); 2]).tenant("a").queue("first").enqueue().unwrap();
    db.jobs().bulk().jobs(&vec![task("x"); 2]).tenant("b").queue("held").enqueue().unwrap();
    db.jobs().pause("held").unwrap();
    assert_eq!(order(db, "--queues first,* --strict-queues"), "!!ababababab");
}

#[apply(everywhere)]
fn a_job_that_plain_sql_moves_to_another_queue_runs_there_and_hides_no_other(db: &Db) {
    let (a, b) = (fill(db, "a", 3), fill(db, "b", 3));
    db.set(a[0], "queue = 'other'");
    assert_eq!(order(db, "--queues default").len(), 5);

    let b = [b, fill(db, "b", 3)].concat();
    db.set(b[4], "queue = 'other'");
    let _worker = db.worker().queues(["other"]).start().unwrap();
    wait_until("both have run", || db.rows() == 2);
}

#[apply(everywhere)]
fn more_of_them_than_one_scan_finds_are_all_worked_off(db: &Db) {
    let job = |n: usize| db.jobs().job(&Noop).tenant((n / 2).to_string());
    (0..36_000).map(job).fold(db.jobs().bulk(), |bulk, job| bulk.job(job)).enqueue().unwrap();
    assert_eq!((db.work_off(), db.rows()), ((36_000, 0), 0));
}

#[apply(everywhere)]
fn any_text_is_a_tenant_and_a_tables_own_column_of_that_name_is_left_alone(db: &Db) {
    db.jobs();
    db.execute("ALTER TABLE delayed_jobs ADD COLUMN tenant integer DEFAULT 5");
    for tenant in ["'; --", "a\0b", "é🍵", &"x".repeat(1_000)] {
        db.jobs().job(&Noop).tenant(tenant).enqueue().unwrap();
    }
    assert_eq!(db.count("delayed_jobs WHERE tenant = 5 AND fairness_key IS NOT NULL"), 4);
    assert_eq!(db.work_off(), (4, 0));
}
