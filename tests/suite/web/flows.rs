//! The main flows in a real browser.

use delayed_job::web::{Dashboard, axum};
use serde_json::json;

use super::browser::Browser;
use super::*;

fn go_through_the_main_flows(db: &Db, url: &str) {
    let failed = [1, 2, 3].map(|n| failed_job(db, &format!("no user {n}")));
    let later = db.jobs().job(&Noop).queue("mail").run_in(seconds(600)).enqueue().unwrap();
    let browser = Browser::start(db);
    browser.open(url);

    browser.click("//nav/a[.='Failures']");
    browser.wait_for("no user ");
    browser.click("//td[@class='number']/a[.='3']");
    browser.click(&format!("//input[@name='id' and @value='{}']", failed[0]));
    browser.click("//*[@id='selected']/button[.='Retry']");
    browser.wait_for("Retried 1 job.");
    assert_eq!(failed.map(|id| db.row(id).state), [State::Ready, State::Failed, State::Failed]);

    browser.click("//*[@id='matching']//button[.='Delete']");
    browser.enter("//button[.='Delete 2 jobs']", "");
    browser.wait_for("Deleted 2 jobs.");
    assert_eq!(db.rows(), 2);

    browser.click("//nav/a[.='Jobs']");
    browser.wait_for("scheduled");
    browser.enter("//input[@name='queue' and not(@value)]", "mail");
    browser.click("//input[@value='mail']/ancestor::main//a[.='Noop']");
    browser.wait_for("It is not due until");
    browser.click("//button[.='Run now']");
    browser.wait_for("Made 1 job due now.");
    assert_eq!(db.row(later).state, State::Ready);

    browser.click("//nav/a[.='Overview']");
    browser.click("//tr[th/a='mail']//button[.='Pause']");
    browser.wait_for("The queue mail is paused");
    browser.click("//button[.='Resume']");
    browser.wait_for("Resumed.");

    browser.click("//nav/a[.='Jobs']");
    browser.click("//input[@id='all']");
    browser.click("//*[@id='selected']/button[.='Cancel']");
    browser.click("//button[.='Cancel 2 jobs']");
    browser.wait_for("No job matches.");
    assert_eq!((db.rows(), browser.complaints()), (0, json!([])));
}

#[apply(everywhere)]
fn the_main_flows_work_standalone(db: &Db) {
    let site = Site::start(db, db.kind.pick("", "--base-path /ops/", ""));
    go_through_the_main_flows(db, &site.url);
}

#[apply(everywhere)]
fn the_main_flows_work_mounted_under_a_prefix(db: &Db) {
    let (runtime, dashboard) =
        (tokio::runtime::Runtime::new().unwrap(), Dashboard::new(db.jobs()).router());
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let url = format!("http://{}/admin/jobs", listener.local_addr().unwrap());
    let site = match db.kind {
        Kind::Sqlite => axum::Router::new().nest("/admin/jobs", dashboard),
        _ => axum::Router::new().nest_service("/admin/jobs", dashboard),
    };
    runtime.spawn(axum::serve(listener, site).into_future());
    go_through_the_main_flows(db, &url);
}

#[apply(on_sqlite)]
fn a_refresh_keeps_the_selection_the_focus_and_the_scroll_position(db: &Db) {
    let enqueue = |queue: &str| db.jobs().job(&Noop).queue(queue).enqueue().unwrap();
    (10..40).for_each(|n| _ = enqueue(&format!("q{n}")));
    let (site, browser) = (Site::start(db, ""), Browser::start(db));
    browser.open(&site.url);
    let state = "return [String(getSelection()), document.activeElement.text, \
                 Math.round(document.activeElement.getBoundingClientRect().top)]";
    let before = browser.run(&format!(
        "const link = [...document.links].find(link => link.text == 'q30'); \
         link.focus(); getSelection().selectAllChildren(link); {state}"
    ));
    enqueue("newcomer");
    browser.wait_for("newcomer");
    let after = browser.run(state);
    assert_eq!((&after[0], &after[1]), (&json!("q30"), &json!("q30")));
    // A row's height is not a whole number of pixels, and a scroll position is.
    assert!((after[2].as_f64().unwrap() - before[2].as_f64().unwrap()).abs() <= 1.0);
    drop(site);
    browser.wait_for("out of date");
}
