//! From the words of a command line to its arguments, with a flag for each setting.

use std::ffi::OsString;

use clap::{Arg, ArgAction, CommandFactory, FromArgMatches};

use super::args::Args;
use super::examples::with_examples;
use super::failure::CommandResult;
use crate::config::{Group, KEYS, Key};
use crate::text::program;

pub(super) type Flags = Vec<(&'static Key, Vec<String>)>;

fn keys_of(command: &str) -> impl Iterator<Item = &'static Key> {
    let groups: &[Group] = match command {
        "work" | "workoff" => &[Group::Worker, Group::Log],
        "start" | "stop" | "restart" | "status" | "run" => {
            &[Group::Daemon, Group::Worker, Group::Log]
        }
        "web" => &[Group::Web, Group::Log],
        "config" => &[Group::Worker, Group::Log, Group::Daemon, Group::Web],
        _ => &[],
    };
    groups.iter().flat_map(|group| keys_in(*group))
}

fn keys_in(group: Group) -> impl Iterator<Item = &'static Key> {
    KEYS.iter().filter(move |key| key.group == group)
}

/// `has_own_url` says that the application has named the default database. Help does not show that
/// one, which may hold a password.
pub(super) fn command(has_own_url: bool) -> clap::Command {
    let global = keys_in(Group::Database).map(|key| {
        let is_own = has_own_url && key.name == "database_url";
        let default = if is_own { Some("the application's") } else { key.default };
        flag(key, default).global(true).help_heading("Settings")
    });
    let version = match program() {
        "delayed_job" | "jobs" => env!("CARGO_PKG_VERSION"),
        // After an application's name, a bare number would pass for the application's version.
        _ => concat!("(delayed_job) ", env!("CARGO_PKG_VERSION")),
    };
    let named = Args::command().name(program()).bin_name(program()).version(version);
    named.args(global).mut_subcommands(|command| {
        let flags: Vec<Arg> =
            keys_of(command.get_name()).map(|key| flag(key, key.default)).collect();
        let is_daemon = flags.iter().any(|flag| flag.get_id() == "pid_dir");
        // Delayed::Job hands these to a Ruby library.
        let ignored = is_daemon.then(|| {
            Arg::new("daemon_options").long("daemon-options").allow_hyphen_values(true).hide(true)
        });
        with_examples(command.args(flags).args(ignored))
    })
}

fn flag(key: &'static Key, default: Option<&str>) -> Arg {
    let default =
        default.filter(|_| !key.form.is_empty()).map(|value| format!(" [default: {value}]"));
    let others = &key.variables()[1..];
    let variables =
        if others.is_empty() { String::new() } else { format!(" [env: {}]", others.join(", ")) };
    let flag = Arg::new(key.name)
        .long(key.name.replace('_', "-"))
        .action(ArgAction::Append)
        .help(format!("{}{variables}{}", key.help, default.unwrap_or_default()))
        .help_heading(format!("{:?}", key.group));
    let flag = match key.form {
        "" => flag
            .num_args(0..=1)
            .require_equals(true)
            .default_missing_value("true")
            .value_name("BOOL"),
        "DURATION" => flag.value_name(key.form).allow_hyphen_values(true),
        form => flag
            .value_name(if key.name == "database_url" { "URL" } else { form })
            .allow_negative_numbers(true),
    };
    match key.name {
        "queues" => flag.alias("queue"),
        "number_of_workers" => flag.short('n').alias(key.name),
        "identifier" | "monitor" | "prefix" | "quiet" | "verbose" => {
            flag.short(key.name.chars().next())
        }
        _ => flag,
    }
}

pub(super) fn parse(words: &[OsString], has_own_url: bool) -> CommandResult<(Args, Flags)> {
    let command = command(has_own_url);
    let matches = command.clone().try_get_matches_from(verb_first(&command, words.to_vec()))?;
    let (name, own) = matches.subcommand().unwrap_or(("", &matches));
    if own.try_contains_id("daemon_options").unwrap_or(false) {
        eprintln!("warning: --daemon-options has no effect here");
    }
    let given = |key: &'static Key| {
        let mut parts: Vec<String> = own.get_many(key.name)?.cloned().collect();
        // Of a flag that takes one value, the last counts.
        if !key.form.contains([',', '=']) {
            parts.drain(..parts.len() - 1);
        }
        Some((key, parts))
    };
    let flags = keys_in(Group::Database).chain(keys_of(name)).filter_map(given).collect();
    Ok((Args::from_arg_matches(&matches)?, flags))
}

/// Delayed::Job's flags stand before the verb, and clap wants them after it.
fn verb_first(command: &clap::Command, mut words: Vec<OsString>) -> Vec<OsString> {
    let flags = || {
        command
            .get_arguments()
            .chain(command.get_subcommands().flat_map(clap::Command::get_arguments))
    };
    let takes_next = |word: &str| {
        let is_named = |flag: &&Arg| match word.strip_prefix("--") {
            Some(long) => {
                flag.get_long() == Some(long)
                    || flag.get_all_aliases().is_some_and(|all| all.contains(&long))
            }
            // The last of a bundle, such as `-mn`.
            None => {
                let last = word[1..].trim_start_matches(['m', 'q', 'v']);
                last.parse().is_ok_and(|short: char| flag.get_short() == Some(short))
            }
        };
        flags()
            .find(is_named)
            .is_some_and(|flag| flag.get_action().takes_values() && !flag.is_require_equals_set())
    };
    let mut at = 1;
    while let Some(word) = words.get(at).map(|word| word.to_string_lossy()) {
        if ["-h", "--help", "-V", "--version"].contains(&&*word) {
            break;
        } else if word.starts_with('-') {
            at += 1 + usize::from(takes_next(&word));
        } else {
            if command.find_subcommand(&*word).is_some() {
                words[1..=at].rotate_right(1);
            }
            break;
        }
    }
    words
}
