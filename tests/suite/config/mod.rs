//! Settings: where they come from, and files as people save them.

mod variables;

use serde_json::{Value, json};

use crate::support::*;

/// The same text, saved in each way.
pub fn savings(text: &str) -> Vec<Vec<u8>> {
    let wide = |unit: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{}", text.replace('\n', "\r\n")).encode_utf16().flat_map(unit).collect()
    };
    let texts = [
        text.to_owned(),
        text.trim_end().to_owned(),
        format!("\u{feff}{text}"),
        text.replace('\n', "\r\n"),
        text.replace('\n', "\r"),
        format!("# a note\n\n{}  # another\n", text.replace('\n', "\n\n")),
    ];
    texts
        .into_iter()
        .map(String::into_bytes)
        .chain([wide(u16::to_le_bytes), wide(u16::to_be_bytes)])
        .collect()
}

fn value(db: &Db, flags: &str, key: &str) -> Value {
    db.cli(&format!("config --json {flags}")).json()[key]["value"].clone()
}

#[apply(on_sqlite)]
fn a_flag_beats_a_variable_then_dotenv_then_the_environments_section_then_the_file(db: &Db) {
    db.write("jobs.yml", "threads: 1\ntasks: 1\ngrace: 1\nmax_attempts: 1\nmin_priority: 1\nproduction:\n  threads: 2\n  tasks: 2\n  grace: 2\n  max_attempts: 2");
    db.write(".env", "JOBS_ENV=production\nJOBS_THREADS=3\nJOBS_TASKS=3\nexport JOBS_GRACE=3");
    let all = db
        .run(
            db.command("config --json --threads 5")
                .envs([("JOBS_THREADS", "4"), ("JOBS_TASKS", "4")]),
        )
        .json();
    let dotenv =
        format!("JOBS_GRACE in {}", db.folder().canonicalize().unwrap().join(".env").display());
    for (key, value, from) in [
        ("threads", "5", "--threads"),
        ("tasks", "4", "JOBS_TASKS"),
        ("grace", "3", &dotenv),
        ("max_attempts", "2", "jobs.yml, line 10"),
        ("min_priority", "1", "jobs.yml, line 5"),
        ("dead_after", "30s", "default"),
    ] {
        assert_eq!(all[key], json!({"value": value, "from": from}));
    }
    assert_eq!(value(db, "-e test", "max_attempts"), "1");
    assert_contains!(db.cli("-e prodution config").refused(2), "line 6", "prodution");
}

#[apply(on_sqlite)]
fn an_unusual_environment_needs_a_section_if_the_file_has_any(db: &Db) {
    db.write("jobs.yml", "threads: 1");
    assert_eq!(value(db, "-e prod", "threads"), "1");
    db.write("jobs.yml", "threads: 1\nproduction: {threads: 2}\nqa: {}");
    assert_contains!(db.cli("-e prod install").refused(2), "`prod`", "production, qa");
    assert_eq!(value(db, "-e qa", "threads"), "1");
}

#[apply(on_sqlite)]
fn spaces_around_the_commas_of_a_list_are_no_part_of_a_name(db: &Db) {
    let jobs = db.jobs();
    for queue in ["mail", "video", "low", "rest "] {
        jobs.job(&Noop).queue(queue).enqueue().unwrap();
    }
    let left_after = |flags: &[&str]| {
        db.run(db.command("workoff").args(flags)).ok();
        Vec::from_iter(jobs.list(Filter::all()).unwrap().into_iter().map(|row| row.queue))
    };
    assert_eq!(left_after(&["--queues", "rest "]), ["mail", "video", "low"]);
    assert_eq!(left_after(&["--except-queues", "mail , video"]), ["mail", "video"]);
    assert_eq!(left_after(&["--queues", "low, video"]), ["mail"]);
    let own = db.run(db.command("workoff").args(["--queue-threads", "low=1, mail=2"])).ok();
    assert_contains!(own.log, "threads=2 queues=mail");
}

#[apply(everywhere)]
fn a_worker_takes_its_database_from_dotenv_and_its_settings_from_the_file(db: &Db) {
    db.write(".env", format!("DATABASE_URL='{}'", db.url));
    db.write("app/queue.yml", "shared: &shared\n  queues: [a, b]\n  default_queue: a\n  queue_priorities: {a: 7}\nstaging:\n  <<: *shared\n  threads: 3");
    db.jobs();
    let run = |line: &str| {
        db.run(
            db.command(&format!("--config queue.yml -e staging {line}"))
                .env_remove("DATABASE_URL")
                .current_dir(db.folder().join("app")),
        )
    };
    assert_eq!(db.row(run("enqueue Noop").id()).priority, 7);
    assert_contains!(run("workoff").ok().log, "threads=3 queues=a,b", "COMPLETED");
}

#[apply(everywhere)]
fn the_library_loads_the_same_file(db: &Db) {
    let file = db.write(
        "jobs.yml",
        "test:\n  queues: mail\n  max_attempts: 1\n  commands: {Fail: {run: 'false'}}",
    );
    let config = delayed_job::Config::load_from(file, Some("test")).unwrap();
    let id = db.jobs().named("Fail", &()).unwrap().queue("mail").enqueue().unwrap();
    db.enqueue(&Noop);
    config.worker(db.jobs(), db.app()).unwrap().work_off().unwrap();
    assert_eq!((db.row(id).state, db.rows()), (State::Failed, 2));
}

#[apply(on_sqlite)]
fn no_password_is_shown(db: &Db) {
    db.write(
        "jobs.yml",
        "credentials: admin:s3cret\ncommands: {Get: {run: [curl, -u, 'a:s3cret']}}",
    );
    let shown = db.cli("config --database-url postgres://app:s3cret@db/shop").ok().out;
    assert_contains!(shown, "postgres://app@db/shop", "commands.Get");
    db.write(".env", "A=1\nDATABASE_URL postgres://app:s3cret@db/shop");
    let refusal = db.cli("config").refused(2);
    assert_contains!(refusal, ".env, line 2");
    assert!(!(shown + &refusal).contains("s3cret"));
}

#[apply(on_sqlite)]
fn a_mistake_in_the_file_is_named_with_its_line(db: &Db) {
    for (text, cause) in [
        ("thraeds: 2", "line 2: there is no key `thraeds`: did you mean `threads`?"),
        (
            "schedule:\n  a: {job: Noop}",
            "line 2: there is no key `schedule`: did you mean `schedules`?",
        ),
        ("production:\n  queus: [a]", "line 3: there is no key `queus`: did you mean `queues`?"),
        (":concurrency: 5", "called `threads`"),
        ("threads: many", "line 2: threads: write a whole number"),
        ("threads: [1, 2]", "one value"),
        ("threads: <%= ENV['N'] %>", "ERB"),
        ("grace: 5M", "minutes or months"),
        ("quiet: false", "line 2: `quiet` is there twice"),
        ("threads: 1\n\ttasks: 2", "line 3"),
        ("limits:\n\tNoop: {concurrency: 1}", "not tabs"),
        ("threads:\u{a0}1\ntasks: 2", "no-break space"),
        ("schedules:\n  a:\n    cron: */5 * * * *", "needs quotes"),
        ("schedules:\n  a: {job: Noop, cron: 0 8 * * 1,3,5}", "line 3: inside { }, a comma ends"),
        ("schedules:\n  a: {job: Noop, cron: 0 8 * * MON,WED}", "line 3: WED: inside { }, a comma"),
        ("schedules:\n  a: {job: Noop, every: 1,5h}", "a comma ends a value"),
        ("limits: {Noop: {concurrency: 1,000}}", "a comma ends a value"),
        ("limits: {Noop: {concurrency: 2, rate:100/1m}}", "no space after its colon"),
        ("commands: {A: {run: [a], max_attempts:5}}", "no space after its colon"),
        ("schedules: {a: {job: Noop, every: 5, payload: {n:1}}}", "no space after its colon"),
        (&format!("queues: {}", "[".repeat(100_000)), "64 levels"),
        (&"#".repeat(2_000_000), "1 MiB"),
    ] {
        db.write("jobs.yml", format!("quiet: yes\n{text}"));
        assert_contains!(db.cli("config").refused(2), "jobs.yml", cause);
    }
    assert_contains!(db.cli("config --config none.yml").refused(2), "cannot read none.yml");
}

#[apply(on_sqlite)]
fn a_key_without_a_value_sets_nothing_and_curly_quotes_get_a_warning(db: &Db) {
    let limit = "limits:\n  Noop:\n    concurrency: 2\n    note:\n";
    let schedule = "schedules: {a: {job: Noop, cron: '0 8 * * 1,3', queue: , note: ~}}\n";
    db.write("jobs.yml", format!("{limit}{schedule}default_queue: “mail”"));
    let run = db.cli("config").ok();
    assert_contains!(run.out, "0 8 * * 1,3");
    assert_contains!(run.log, "line 6: the curly quotes are taken as part of default_queue");
}

#[apply(on_sqlite)]
fn the_files_read_the_same_however_they_are_saved(db: &Db) {
    for (file, dotenv) in savings("threads: 3\nqueues:\n  - é\n  - b\n")
        .into_iter()
        .zip(savings("JOBS_GRACE=7\nJOBS_PREFIX=\"é é\"\n"))
    {
        db.write("jobs.yml", file);
        db.write(".env", dotenv);
        let all = db.cli("config --json").json();
        assert_eq!(
            ["threads", "queues", "grace", "prefix"].map(|key| all[key]["value"].as_str().unwrap()),
            ["3", "é b", "7", "é é"]
        );
    }
}

#[apply(on_sqlite)]
fn times_and_durations_are_read_in_their_usual_spellings(db: &Db) {
    let due =
        |flag: &str, text: &str| db.row(db.run(db.command("enqueue Noop").args([flag, text])).id());
    for text in [
        "5400",
        "90m",
        "1.5h",
        "1h 30m",
        "1h30m",
        "90 Minutes",
        "90min",
        "90.minutes",
        "1 hour 30 minutes",
    ] {
        let job = due("--in", text);
        assert_eq!((job.run_at.unwrap() - job.created_at.unwrap()).num_seconds(), 5400, "{text}");
    }
    for text in [
        "2031-03-04T05:06:00Z",
        "2031-03-04T05:06Z",
        "2031-03-04 05:06 UTC",
        "2031-03-04 06:06:00 +0100",
        "2031-03-04T06:06+01:00",
        "2031-03-04 06:06:00+01",
    ] {
        assert_eq!(due("--at", text).run_at, Some(time("2031-03-04T05:06:00Z")), "{text}");
    }
    assert_contains!(db.cli("enqueue Noop --at 03/04/2031").refused(2), "write a time such as");
}

#[apply(on_sqlite)]
fn the_settings_page_has_every_key_with_its_default_and_no_other(db: &Db) {
    let page = include_str!("../../../docs/reference/settings.md")
        .split("## Every setting")
        .nth(1)
        .unwrap();
    let cell = |cell: &str| cell.trim().trim_matches('`').to_owned();
    let rows = page
        .lines()
        .filter(|line| line.starts_with("| `"))
        .map(|line| Vec::from_iter(line.split('|').map(cell)));
    let documented: serde_json::Map<_, _> = rows.map(|row| (row[1].clone(), json!({"from": "default", "value": Some(&row[2]).filter(|default| !default.is_empty())}))).collect();
    assert_eq!(
        json!(documented),
        db.run(db.command("config --json").env_remove("DATABASE_URL")).json()
    );
}

#[apply(on_sqlite)]
fn what_looks_like_a_setting_and_has_no_effect_gets_a_warning(db: &Db) {
    let warnings = |file: &str, variables: &[(&str, &str)]| {
        db.write("jobs.yml", file);
        let mut command = db.command("workoff --quiet");
        db.run(command.env_remove("RAILS_ENV").envs(variables.iter().copied())).ok().log
    };
    assert_contains!(warnings("", &[("JOBS_THREDS", "2")]), "JOBS_THREDS", "JOBS_THREADS");
    assert_contains!(warnings("", &[("JOBS_CONCURRENCY", "2")]), "JOBS_THREADS");
    assert_contains!(warnings("production: {}", &[("RAILS_ENV", "production")]), "JOBS_ENV");
    assert_contains!(warnings("worker: {threads: 2}", &[]), "line 1", "`worker`");
    assert_contains!(warnings("credentials: a:$DASH_PASSWORD", &[]), "line 1", "${NAME}");
    let usual = "default: &default {threads: 2}\ntest: {<<: *default}\ncredentials: a:pa$WORD";
    assert_eq!(warnings(usual, &[("JOBS_PORT", "1"), ("RAILS_ENV", "production")]), "");
    db.write("jobs.yaml", "threads: 2");
    assert_contains!(warnings("", &[]), "jobs.yaml");
}

#[apply(on_sqlite)]
fn a_map_is_refused_where_a_setting_takes_none(db: &Db) {
    db.write("jobs.yml", "secret_fields: {iban: true}");
    assert_contains!(db.cli("config").refused(2), "line 1", "plain value");
}
