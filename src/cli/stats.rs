//! `stats`.

use std::io::{self, IsTerminal, Write};
use std::ops::RangeInclusive;
use std::thread;
use std::time::{Duration, Instant};

use serde_json::{Value as Json, json};

use super::breakdown::Figures;
use super::failure::{CommandResult, Failure};
use super::selection::Conditions;
use super::values::duration;
use super::{json, terminal};
use crate::time::{self, roughly};
use crate::{Client, Counts, Filter, Finding, GroupBy, State, WorkerStats, text};

const WATCH_INTERVAL: RangeInclusive<Duration> = Duration::from_secs(2)..=Duration::from_secs(30);
const MOST_LISTED: usize = 20;

#[derive(Debug, clap::Args)]
pub(super) struct Stats {
    /// Keep it fresh
    #[arg(long, short)]
    watch: bool,
    /// Read the whole table, so that no count is an estimate
    #[arg(long)]
    exact: bool,
    /// Print one JSON object, or with --watch one on each line
    #[arg(long)]
    json: bool,
    /// Count jobs by name, queue, tenant or a field; by name, also show run times and failure rates
    #[arg(long, value_name = "WHAT")]
    by: Option<GroupBy>,
    /// With --by name, the runs to show, and to compare with those before
    #[arg(long, value_name = "DURATION", default_value = "7d", value_parser = duration, requires = "by")]
    period: Duration,
    #[command(flatten, next_help_heading = "Filters")]
    conditions: Conditions,
}

/// What one look finds.
enum View {
    Overview(crate::Stats, Option<Finding>),
    Breakdown(Figures),
}

pub(super) fn run(client: &Client, args: &Stats, out: &mut dyn Write) -> CommandResult {
    let (filter, clears) =
        (args.conditions.filter(), args.watch && !args.json && io::stdout().is_terminal());
    if args.by.is_none() && filter != Filter::all() {
        return Err(Failure::WrongCall("a filter needs --by, such as --by queue".into()));
    }
    let look = || -> crate::Result<_> {
        Ok(match &args.by {
            Some(by) => {
                View::Breakdown(Figures::read(client, by, &filter, args.exact, args.period)?)
            }
            None => View::Overview(
                client.stats_of(&client.job_counts(args.exact)?)?,
                client.old_transaction()?,
            ),
        })
    };
    for round in 0_u64.. {
        let began = Instant::now();
        match look() {
            Err(error) if round > 0 && error.is_transient() => eprintln!("{error}"),
            Err(error) => return Err(error.into()),
            Ok(view) => {
                if clears {
                    write!(out, "\x1b[H\x1b[2J")?;
                } else if round > 0 && !args.json {
                    writeln!(out)?;
                }
                match (view, args.json) {
                    (View::Overview(stats, warning), true) => {
                        writeln!(out, "{}", as_json(&stats, warning))?
                    }
                    (View::Overview(stats, warning), false) => print(&stats, warning, out)?,
                    (View::Breakdown(figures), true) => writeln!(out, "{}", figures.as_json())?,
                    (View::Breakdown(figures), false) => figures.print(out)?,
                }
            }
        }
        if !args.watch {
            break;
        }
        out.flush()?;
        thread::sleep(time::until(time::after_rest(began, 4, WATCH_INTERVAL)));
    }
    Ok(())
}

fn print(stats: &crate::Stats, warning: Option<Finding>, out: &mut dyn Write) -> CommandResult {
    let row = |name: String, counts: Counts, estimated: &[State], age: Option<Duration>| {
        let mark = |state| if estimated.contains(&state) { "~" } else { "" };
        let number = |state| format!("{}{}", mark(state), counts.of(state));
        let [ready, scheduled, running, retrying, failed, waiting] =
            std::array::from_fn(|index| number(State::ALL[index]));
        [
            name,
            ready,
            scheduled,
            running,
            retrying,
            failed,
            waiting,
            age.map(roughly).unwrap_or_default(),
        ]
    };
    let queues = stats.queues.iter().map(|queue| {
        let name = format!("{}{}", queue.name, if queue.is_paused { " (paused)" } else { "" });
        row(name, queue.counts, &queue.estimated, queue.oldest_ready)
    });
    let mut estimated = State::ALL.to_vec();
    estimated.retain(|state| stats.is_estimated(*state));
    let total = row("total".into(), stats.counts, &estimated, None);
    let headings = [
        "queue",
        ">ready",
        ">scheduled",
        ">running",
        ">retrying",
        ">failed",
        ">waiting",
        "oldest ready",
    ];
    terminal::table(out, headings, queues.chain([total]))?;
    if !estimated.is_empty() {
        writeln!(out, "~ marks an estimate; --exact counts every row")?;
    }
    writeln!(out)?;
    if stats.workers.is_empty() {
        writeln!(out, "No workers")?;
    } else {
        let workers = stats.workers.iter().take(MOST_LISTED).map(|worker| {
            [
                worker.name.clone(),
                worker.threads.to_string(),
                worker.describe_queues(),
                doing(worker),
            ]
        });
        terminal::table(out, ["worker", ">threads", "queues", "running"], workers)?;
        if stats.workers.len() > MOST_LISTED {
            writeln!(out, "and {} more; --json has them all", stats.workers.len() - MOST_LISTED)?;
        }
    }
    if !stats.failures.is_empty() {
        writeln!(out)?;
        let failures = stats.failures.iter().take(MOST_LISTED / 2).map(|group| {
            [
                group.failed.to_string(),
                group.retrying.to_string(),
                group.name.clone().unwrap_or_default(),
                group.example_id.to_string(),
                group.key.clone(),
                group.error.clone(),
            ]
        });
        let headings = [">failed", ">retrying", "name", ">example", "failure", "error"];
        terminal::table(out, headings, failures)?;
    }
    Ok(warning.map_or(Ok(()), |warning| writeln!(out, "\n{warning}"))?)
}

fn doing(worker: &WorkerStats) -> String {
    let held = worker.held.iter().map(|held| {
        format!("{} {} (job {}, {})", held.jobs, held.name, held.first_id, roughly(held.held_for))
    });
    let silence = (!worker.is_alive).then(|| format!("SILENT for {}", roughly(worker.silent_for)));
    let parts = Vec::from_iter(silence.into_iter().chain(held));
    if parts.is_empty() { "idle".to_owned() } else { text::excerpt(&parts.join(", ")) }
}

fn as_json(stats: &crate::Stats, warning: Option<Finding>) -> Json {
    let mut all = json!(stats);
    all["warnings"] = Json::from_iter(warning.iter().map(json::finding));
    all
}
