//! Variables in `jobs.yml`, and `.env`.

use super::*;

/// What `config` shows for `keys`, with these variables in the environment.
fn values<const N: usize>(db: &Db, variables: &[(&str, &str)], keys: [&str; N]) -> [Value; N] {
    let all = db.run(db.command("config --json").envs(variables.iter().copied())).json();
    keys.map(|key| all[key]["value"].clone())
}

#[apply(on_sqlite)]
fn the_file_takes_values_from_the_environment_and_from_dotenv(db: &Db) {
    db.write(".env", "SHOP_ZONE=Asia/Tokyo\nSHOP_N=9");
    db.write(
        "jobs.yml",
        r#"threads: ${SHOP_N}
tasks: ${SHOP_NONE:-${SHOP_N}0}
grace: ${SHOP_NONE:-}
queues: ["${SHOP_TEXT}", b]
queue_weights: {"q${SHOP_N}": "${SHOP_N}"}
prefix: $${SHOP_N} pa$$ ${SHOP_N}$
limits: {Noop: {rate: "${SHOP_N}/1s"}}
schedules: {run: {job: Noop, cron: "0 ${SHOP_N} * * *", zone: "${SHOP_ZONE}"}}"#,
    );
    let variables = [("SHOP_N", "3"), ("SHOP_TEXT", "<%: ${SHOP_N} #")];
    assert_eq!(
        values(db, &variables, ["threads", "tasks", "grace", "queues", "queue_weights", "prefix"]),
        ["3", "30", "25s", "<%: ${SHOP_N} # b", "q3=3", "${SHOP_N} pa$$ 3$"]
    );
    let [limit, schedule] = values(db, &variables, ["limits.Noop", "schedules.run"]);
    assert_contains!(limit, "3");
    assert_eq!(schedule, "Noop, 0 3 * * * in Asia/Tokyo");
}

#[apply(on_sqlite)]
fn the_dashboards_password_comes_from_a_variable_and_is_not_shown(db: &Db) {
    db.write("jobs.yml", "credentials: admin:${DASH_PASSWORD}\nlisten: 0");
    assert_contains!(db.cli("config").refused(2), "jobs.yml, line 1", "DASH_PASSWORD is not set");
    db.jobs();
    for serves in ["web --listen 127.0.0.1:0", "work --metrics-listen 127.0.0.1:0"] {
        assert_contains!(db.cli(serves).refused(2), "DASH_PASSWORD is not set");
    }
    db.cli("workoff").ok();
    db.write(".env", "DASH_PASSWORD=s3cret");
    assert!(!db.cli("config").ok().out.contains("s3cret"));

    let web = db.spawn(&mut db.command("web"));
    web.wait_for_log("The dashboard is at");
    let address = web.log().split("http://").nth(1).unwrap().trim().to_owned();
    let opens = |basic: &str| {
        let request = ureq::get(format!("http://{address}/")).config().proxy(None).build();
        request.header("Authorization", format!("Basic {basic}")).call().is_ok()
    };
    // `admin:s3cret`, and `admin:${DASH_PASSWORD}`.
    assert_eq!(["YWRtaW46czNjcmV0", "YWRtaW46JHtEQVNIX1BBU1NXT1JEfQ=="].map(opens), [true, false]);
}

#[apply(on_sqlite)]
fn only_a_value_that_counts_needs_its_variable(db: &Db) {
    db.write(
        "jobs.yml",
        "threads: ${SHOP_A}\ntasks: ${SHOP_B}\ntest: {tasks: 2}\nproduction:\n  grace: ${SHOP_C}",
    );
    assert_eq!(value(db, "-e test --threads 1", "tasks"), "2");
    assert_contains!(db.cli("config -e test").refused(2), "line 1", "SHOP_A");
    let flags = "-e production --threads 1 --tasks 1";
    assert_contains!(db.cli(&format!("config {flags}")).refused(2), "line 5", "SHOP_C");
    db.write("jobs.yml", "production:\n  limits: {Noop: {rat: '${SHOP_A}'}}");
    assert_contains!(db.cli("config").refused(2), "did you mean `rate`");
}

#[apply(on_sqlite)]
fn a_commands_arguments_and_a_payload_keep_their_dollars(db: &Db) {
    db.write(
        "jobs.yml",
        r#"commands:
  Keep: {run: [sh, -c, 'cat > kept; echo ${JOB_ATTEMPTS} >> kept'], queue: "${SHOP_Q}"}
schedules:
  often: {job: Keep, every: 1h, payload: {text: "${SHOP_Q} $${x}"}}"#,
    );
    db.write(".env", "SHOP_Q=files");
    db.cli("workoff").ok();
    assert_eq!(db.row(db.cli("schedules run often").id()).queue, "files");
    db.cli("workoff").ok();
    assert_eq!(db.read("kept"), "{\"text\":\"${SHOP_Q} $${x}\"}\n0\n");
}

#[apply(on_sqlite)]
fn another_way_to_name_a_variable_is_refused_with_ours(db: &Db) {
    db.write(".env", "SHOP_KEY=s3cret\nSHOP_EMPTY=");
    for (text, cure) in [
        ("credentials: admin:$SHOP_KEY", "write ${SHOP_KEY}"),
        ("credentials: admin:$(SHOP_KEY)", "write ${SHOP_KEY}"),
        ("credentials: admin:<%= ENV['SHOP_KEY'] %>", "${NAME}"),
        ("<% if true %>\nthreads: 1\n<% end %>", "ERB"),
        ("credentials: s3cret:${SHOP_KEY", "$${"),
        ("credentials: s3cret:${SHOP_KEY:+x}", "${NAME:-default}"),
        ("queues: ${SHOP_EMPTY}", "${SHOP_EMPTY:-}"),
        ("queues: [${SHOP_KEY}]", "quotes"),
        (&format!("prefix: {}{}", "${A:-".repeat(50_000), "}".repeat(50_000)), "too deep"),
    ] {
        db.write("jobs.yml", text);
        let refusal = db.cli("config").refused(2);
        assert_contains!(refusal, "jobs.yml", cure);
        assert!(!refusal.contains("s3cret"), "{refusal}");
    }
}

#[apply(on_sqlite)]
fn lines_of_dotenv_that_are_for_other_programs_are_passed_over(db: &Db) {
    for other in [
        &b"MAIL_FROM=My Shop <shop@example.com>"[..],
        b"OWNER=O'Brien",
        b"SIZE=\"unclosed",
        b"# it's\nSEASON='tis",
        b"HOME_DIR=C:\\Users\\shop\\",
        b"CITY=M\xfcnchen",
        b"source ../other\n[section]\nmy-key=1\n2FA=1",
        b"KEY=\"-----BEGIN\\t\nJOBS_THREADS=1\n-----END\"",
        b"SECRET=${NOT_SET}",
    ] {
        db.write(".env", [other, b"\nJOBS_THREADS=3\nJOBS_PREFIX=\"a b\"\n", other].concat());
        assert_eq!(values(db, &[], ["threads", "prefix"]), ["3", "a b"]);
    }
}

#[apply(on_sqlite)]
fn a_line_of_dotenv_that_is_used_is_read_right_or_refused(db: &Db) {
    db.write(".env", "SHOP_NAME=shop\nJOBS_PREFIX=$SHOP_NAME-${SHOP_NONE:-eu}'$x'$");
    assert_eq!(value(db, "", "prefix"), "shop-eu$x$");
    db.write("jobs.yml", "identifier: ${SHOP_ID:-}");
    for (line, cause) in [
        (&b"JOBS_PREFIX=my s3cret"[..], "quotes"),
        (b"JOBS_PREFIX: s3cret", "NAME=value"),
        (b"set JOBS_PREFIX=s3cret", "NAME=value"),
        (b"$env:JOBS_PREFIX=\"s3cret\"", "NAME=value"),
        (b"JOBS_PREFIX=s3cret\xfc", "UTF-8"),
        (b"JOBS_CREDENTIALS=admin:pa$s3cret", "single quotes"),
        (b"SHOP_ID=my s3cret", "quotes"),
        (b"OTHER=my s3cret\nJOBS_PREFIX=${OTHER}", "quotes"),
    ] {
        db.write(".env", [b"A=1\n", line].concat());
        let refusal = db.cli("config").refused(2);
        assert_contains!(refusal, ".env, line 2", cause);
        assert!(!refusal.contains("s3cret"), "{refusal}");
    }
}
