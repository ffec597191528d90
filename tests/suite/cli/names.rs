//! The command line goes by the name by which it was started.

use std::os::unix::process::CommandExt;
use std::process::Command;

use crate::support::*;

fn started_as(db: &Db, name: &str, line: &str) -> Run {
    db.run(db.command(line).arg0(name))
}

#[apply(on_sqlite)]
fn help_errors_and_the_man_page_use_the_name_it_was_started_by(db: &Db) {
    for name in ["delayed_job", "jobs", "shop"] {
        let run = |line| started_as(db, &format!("/usr/bin/{name}"), line);
        assert_contains!(run("--help").ok().out, format!("Usage: {name} ["));
        assert_contains!(run("").log, format!("Usage: {name} ["));
        assert_contains!(
            run("help enqueue").ok().out,
            format!("Usage: {name} enqueue"),
            format!("\n  {name} enqueue Resize")
        );
        assert_contains!(run("stats").refused(1), format!("`{name} install`"));
        assert_contains!(
            run("schedules run --help").ok().out,
            format!("Usage: {name} schedules run")
        );
        assert_contains!(
            run("man").ok().out,
            format!(".TH {name} 1"),
            format!(".SH \"{} WORK\"", name.to_uppercase()),
            format!("\\fB{name} work\\fR")
        );
    }
}

#[apply(on_sqlite)]
fn an_applications_binary_goes_by_its_own_name_and_says_whose_version_it_gives(db: &Db) {
    let (run, version) =
        (|line| db.run(db.app_command(line).arg0("shop")), env!("CARGO_PKG_VERSION"));
    assert_contains!(run("why --help").ok().out, "\n  shop why 42");
    assert_eq!(run("--version").ok().out, format!("shop (delayed_job) {version}\n"));
    for name in ["delayed_job", "jobs"] {
        assert_eq!(started_as(db, name, "--version").ok().out, format!("{name} {version}\n"));
    }
}

#[apply(on_sqlite)]
fn bash_completes_commands_and_flags_under_any_plain_name(db: &Db) {
    for name in ["delayed_job", "jobs", "shop-worker", "shop.v2", "a__b"] {
        db.write("script", started_as(db, name, "completions bash").ok().out);
        let complete = format!(
            "source ./script; function=$(complete -p {name} | sed 's/.*-F //; s/ .*//')
             try() {{ COMP_WORDS=({name} \"$@\"); COMP_CWORD=$#; $function {name} \"${{@: -1}}\" ''; echo $COMPREPLY; }}
             try worko; try enqueue --prio; try migrations wait --time"
        );
        let run = db.run(db.prepare(Command::new("bash"), "-c").arg(complete)).ok();
        assert_eq!(run.out, "workoff\n--priority\n--timeout\n", "{name}: {}", run.log);
        for shell in ["zsh", "fish", "elvish", "powershell"] {
            assert_contains!(started_as(db, name, &format!("completions {shell}")).ok().out, name);
        }
    }
}

#[apply(on_sqlite)]
fn an_odd_name_stays_text(db: &Db) {
    for (name, typed) in [
        ("my jobs", "'my jobs'"),
        ("it's $(here)", r"'it'\''s $(here)'"),
        ("a\n.so x\x1b[2J\"", r#"'a\n.so x\u{1b}[2J"'"#),
    ] {
        let run = |line| started_as(db, name, line);
        assert_contains!(run("stats").refused(1), format!("`{typed} install`"));
        assert_contains!(run("--help").ok().out, format!("Usage: {typed} "));
        assert_contains!(run("completions bash").refused(2), typed, "rename or link");
        let page = run("man").ok().out;
        assert!(!page.contains("\n.so") && !page.contains('\x1b'), "{page:.500}");
        let headings = page.lines().filter(|line| line.starts_with(".SH \""));
        headings.for_each(|line| assert_eq!(line.matches(['"', '\\']).count(), 2, "{line}"));
    }
    assert_contains!(started_as(db, "", "--help").ok().out, "Usage: delayed_job ");
}

#[apply(on_servers)]
fn a_daemons_process_names_a_command_and_not_its_own_title(db: &Db) {
    let refusal = db.cli("start -n 2").refused(1);
    assert_contains!(refusal, "delayed_job.0 did not start", "`jobs install`");
}
