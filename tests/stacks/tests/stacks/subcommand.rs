//! The queue's commands under an application's own parser, and what that process logs.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::*;

/// The exit code, the output and the log.
fn shop(db: &Db, words: &str) -> (i32, String, String) {
    let mut shop = Command::new(env!("CARGO_BIN_EXE_shop"));
    shop.args(words.split(' ')).env("DATABASE_URL", &db.url).env_remove("RUST_LOG");
    let ended = shop.output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (ended.status.code().unwrap(), text(ended.stdout), text(ended.stderr))
}

const ENQUEUE: &str = r#"jobs enqueue restock {"item":"tea"} --queue stock"#;

#[test]
fn help_and_errors_name_the_applications_subcommand() {
    let db = Db::create(Backend::Sqlite);
    assert_contains(shop(&db, "--help").1, "Work and inspect the job queue");
    let (code, help, _) = shop(&db, "jobs --help");
    assert_eq!(code, 0);
    assert_contains(&help, "Usage: shop jobs [OPTIONS] <COMMAND>");
    assert_contains(&help, "workoff");
    assert!(help.contains("application's]") && !help.contains("jobs.sqlite3"), "{help}");
    assert_contains(shop(&db, "--events jobs list --help").1, "shop jobs list");
    assert_eq!((shop(&db, "jobs").0, shop(&db, "jobs wrok").0, shop(&db, "hello").0), (2, 2, 0));
    assert_contains(shop(&db, "jobs list --table-prefix other_").2, "`shop jobs install`");
    assert_contains(shop(&db, "jobs completions bash").2, "shop jobs is a subcommand");
}

#[test]
fn without_a_subscriber_the_log_has_only_its_own_lines() {
    let db = Db::create(Backend::Sqlite);
    assert_eq!(shop(&db, ENQUEUE).1, "1\n");
    let (code, out, log) = shop(&db, "jobs workoff --log-format json");
    assert_eq!(code, 0, "{log}");
    assert_contains(out, &format!("Restocked tea in {}\n", db.url));

    let lines =
        Vec::from_iter(log.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()));
    assert!(lines.iter().all(|line| line["worker"].is_string()), "{log}");
    let [running, completed] =
        &Vec::from_iter(lines.iter().filter(|line| line["job"] == "restock"))[..]
    else {
        panic!("{log}")
    };
    assert_eq!((&running["event"], running.get("duration")), (&json!("running"), None));
    assert_eq!((&completed["event"], &completed["attempt"]), (&json!("completed"), &json!(1)));
    assert!(completed["duration"].as_f64().unwrap() > 0.0);
}

#[test]
fn a_subscriber_that_listens_to_log_gets_each_line_once_and_in_the_span() {
    let db = Db::create(Backend::Sqlite);
    shop(&db, ENQUEUE);
    let (_, _, log) = shop(&db, "-e jobs workoff");
    let [line] = Vec::from_iter(log.lines().filter(|line| line.contains("COMPLETED")))[..] else {
        panic!("{log}")
    };
    assert_contains(line, "job{job=\"restock\" id=1 queue=\"stock\" attempt=1");
}

#[test]
fn rows_outcomes_and_stats_serialize_as_the_command_line_prints_them() {
    let db = Db::create(Backend::Sqlite);
    let printed = |words: &str| serde_json::from_str::<Value>(&shop(&db, words).1).unwrap();
    shop(&db, ENQUEUE);
    db.execute("UPDATE delayed_jobs SET progress_done = 1, progress_total = 4");
    let row = db.row(1);
    assert_eq!(json!([row]), printed("jobs list --json"));
    assert_eq!(json!(row)["payload"], json!({"item": "tea"}));
    assert_eq!(json!(row.progress), json!({"done": 1, "total": 4}));

    let stats = json!(db.jobs.stats().unwrap());
    assert_eq!((&stats["ready"], &stats["queues"][0]["queue"]), (&json!(1), &json!("stock")));
    let keys = |object: &Value| Vec::from_iter(object.as_object().unwrap().keys().cloned());
    assert_eq!(
        [keys(&stats), vec!["warnings".into()]].concat().len(),
        keys(&printed("jobs stats --json")).len()
    );

    db.jobs.cancel(1).unwrap();
    let delayed_job::Status::Ended(outcome) = db.jobs.status(1).unwrap() else { panic!() };
    assert_eq!(json!([outcome]), printed("jobs list --state cancelled --json"));
    assert_eq!(json!(outcome)["state"], "cancelled");
}

#[test]
fn the_application_sets_the_default_database_and_learns_the_one_in_use() {
    let folder = tempfile::tempdir().unwrap();
    let run = |words: &str| {
        let mut shop = Command::new(env!("CARGO_BIN_EXE_shop"));
        let shop = shop.args(words.split(' ')).current_dir(&folder).env_remove("DATABASE_URL");
        String::from_utf8(shop.output().unwrap().stdout).unwrap()
    };
    for (flag, file) in [("", "shop.sqlite3"), (" --database-url other.db", "other.db")] {
        assert_eq!(run(&format!("{ENQUEUE}{flag}")), "1\n");
        assert_contains(run(&format!("jobs workoff{flag}")), &format!("Restocked tea in {file}\n"));
        assert!(folder.path().join(file).exists());
    }
}

#[test]
fn a_call_for_help_and_a_wrong_call_still_give_the_application_its_database() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(".env"), "DATABASE_URL=dotenv.sqlite3\n").unwrap();
    for words in ["--help", "wrok", "stats --config missing.yml"] {
        for (variable, url) in [("other.sqlite3", "other.sqlite3"), ("", "dotenv.sqlite3")] {
            let mut shop = Command::new(env!("CARGO_BIN_EXE_shop"));
            shop.arg("jobs").args(words.split(' ')).current_dir(&folder).env_remove("DATABASE_URL");
            shop.envs([("DATABASE_URL", variable)].into_iter().filter(|_| !variable.is_empty()));
            let out = String::from_utf8(shop.env("SHOP_SHOWS_URL", "1").output().unwrap().stdout);
            assert_eq!(out.unwrap().lines().next(), Some(url), "{words}");
        }
    }
}
