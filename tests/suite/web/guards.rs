//! What the dashboard refuses.

use super::*;

#[apply(everywhere)]
fn nothing_changes_by_get_or_without_the_token_or_from_another_site(db: &Db) {
    let (id, site) = (db.enqueue(&Noop), Site::start(db, ""));
    let form = format!("action=delete&confirmed=yes&id={id}&subject=default");
    let (cookie, signed) = (format!("delayed_job_token={TOKEN}"), format!("{form}&token={TOKEN}"));
    for target in ["jobs", "queue", "worker", "schedule", "migration"] {
        let path = format!("/actions/{target}");
        assert_eq!(
            site.send("GET", &format!("{path}?{signed}"), &[("cookie", &cookie)], "").status,
            405
        );
        for (headers, body) in [
            (vec![], &form),
            (vec![], &signed),
            (vec![("cookie", &*cookie)], &form),
            (vec![("cookie", &*cookie)], &signed.replace("abc", "cba")),
            (vec![("cookie", &*cookie), ("sec-fetch-site", "same-site")], &signed),
        ] {
            assert_eq!(site.send("POST", &path, &headers, body).status, 403);
        }
    }
    assert_eq!(db.rows(), 1);
    let done = site.post("jobs", &format!("{form}&back=//elsewhere.invalid"));
    assert_eq!(
        (done.status, done.header("location"), db.rows()),
        (303, "/jobs?done=delete&count=1", 0)
    );
}

#[apply(everywhere)]
fn a_read_only_dashboard_has_no_buttons_and_takes_no_forms(db: &Db) {
    let (id, site) = (db.enqueue(&Noop), Site::start(db, "--read-only"));
    for path in PAGES.into_iter().chain([&*format!("/jobs/{id}")]) {
        assert!(!site.page(path).contains("name=\"action\""), "{path}");
    }
    assert_eq!(site.post("jobs", &format!("action=delete&confirmed=yes&id={id}")).status, 403);
    assert_eq!(db.rows(), 1);
}

#[apply(on_sqlite)]
fn on_loopback_it_answers_only_to_loopback_names(db: &Db) {
    let (site, proxied) = (Site::start(db, ""), Site::start(db, "--behind-proxy"));
    let status = |site: &Site, host| site.send("GET", "/", &[("host", host)], "").status;
    let hosts = ["localhost:1", "[::1]:2", "jobs.invalid", "127.0.0.1.invalid"];
    assert_eq!(hosts.map(|host| status(&site, host)), [200, 200, 421, 421]);
    assert_eq!(status(&proxied, "jobs.invalid"), 200);
}

#[apply(on_sqlite)]
fn credentials_guard_all_but_the_health_route(db: &Db) {
    let site = Site::start(db, "--credentials ops:open:sesame");
    for path in ["/", "/metrics", "/assets/app.js"] {
        let status = |given| site.send("GET", path, &[("authorization", given)], "").status;
        let tries = ["Basic b3BzOm9wZW46c2VzYW1l", "Basic b3BzOm9wZW4=", "Basic !", "Bearer x"];
        assert_eq!((site.get(path).status, tries.map(status)), (401, [200, 401, 401, 401]));
    }
    assert_eq!(
        (site.page("/health"), site.post("queue", "action=pause&subject=a").status),
        ("ok\n".into(), 401)
    );
}

#[apply(on_sqlite)]
fn it_refuses_to_start_unguarded_or_with_settings_that_make_no_sense(db: &Db) {
    for (flags, cause) in [
        ("--listen 0.0.0.0:0", "JOBS_CREDENTIALS"),
        ("--listen 127.0.0.1:0 --credentials ops", "USER:PASSWORD"),
        ("--listen 127.0.0.1:0 --base-path /{x}", "/admin/jobs"),
    ] {
        assert_contains!(db.cli(&format!("web {flags}")).refused(2), cause);
    }
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    for line in ["web --listen", "work --metrics-listen"] {
        assert_contains!(
            db.cli(&format!("{line} {}", taken.local_addr().unwrap())).refused(1),
            "cannot listen"
        );
    }
}

#[apply(everywhere)]
fn a_request_that_is_too_large_or_makes_no_sense_is_refused(db: &Db) {
    let site = Site::start(db, "");
    assert_eq!(site.post("jobs", &"id=1&".repeat(14_000)).status, 413);
    assert_eq!(site.get(&format!("/jobs?name={}", "x".repeat(9_000))).status, 414);
    let paths = ["/jobs?state=odd", "/jobs?after=x", "/jobs/x", "/jobs/7", "/jobs?queue=%00%ff"];
    assert_eq!(paths.map(|path| site.get(path).status), [400, 400, 400, 404, 200]);
    for target in ["schedule", "migration", "worker", "queue"] {
        assert_eq!(
            site.post(target, "action=stop&confirmed=yes&subject=a%00").status,
            400,
            "{target}"
        );
    }
    assert_eq!(site.post("migration", "action=retry&subject=a%00").status, 400);
    assert_eq!(site.post("queue", "action=resume&subject=a%00").status, 400);
    assert_contains!(site.get("/").header("content-security-policy"), "default-src 'none'");
}

#[apply(everywhere)]
fn markup_and_quotes_show_as_text_and_filter_literally(db: &Db) {
    let (odd, shown) = ("<b a='1\"%_>", "&lt;b a='1&quot;%_&gt;");
    let job = Task { max_attempts: Some(1), ..task(odd).then(Step::Fail(odd.into())) };
    let id = db.jobs().job(&job).queue(odd).enqueue().unwrap();
    let _worker = db.worker().label(odd).start().unwrap();
    db.jobs().wait(id, PATIENCE).unwrap();
    db.jobs().bulk().jobs(&[Noop]).run_in(seconds(600)).batch().description(odd).enqueue().unwrap();
    let site = Site::start(db, "");
    for path in
        ["/", "/jobs", &format!("/jobs/{id}"), "/failures", "/queues", "/workers", "/batches"]
    {
        let page = site.page(path);
        assert!(page.contains(shown) && !page.contains("<b a"), "{path}");
    }
    for (key, value, ids) in [
        ("queue", odd, vec![id]),
        ("containing", odd, vec![id]),
        ("containing", "%b%", vec![]),
        ("name", "Task' OR ''='", vec![]),
        ("name", odd, vec![]),
    ] {
        let page = site.page(&format!("/jobs?{key}={}", encoded(value)));
        assert_eq!((listed(&page), page.contains("<b a")), (ids, false));
    }
}

#[apply(everywhere)]
fn a_secret_shows_on_no_page(db: &Db) {
    let id = db.insert("--- !Mail {to: ann, login: {api_key: hunter2}, iban: DE89}");
    db.set(id, &format!("failed_at = {}, last_error = 'no access with hunter2'", db.now_plus(0)));
    let site = Site::start(db, "--secret-fields IBAN");
    for path in ["/jobs", "/failures", &format!("/jobs/{id}")] {
        let page = site.page(path);
        assert!(
            page.contains("with [masked]") && !page.contains("hunter") && !page.contains("DE89"),
            "{page}"
        );
    }
    assert_contains!(site.page(&format!("/jobs/{id}")), "ann");
}
