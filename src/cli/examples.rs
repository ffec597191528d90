//! The examples in each command's help.

use crate::text::program;

const EXAMPLES: &[&str] = &[
    "enqueue Resize '{width: 640}' --queue images --in 5m",
    "enqueue SendCode '{user: 7}' --expires-in 10m",
    "enqueue Resize --from photos.jsonl",
    "enqueue Sync '{account: 7}' --unique 7 --debounce --in 30s",
    "batch 'Resize {n: 1}' 'Resize {n: 2}' --on-success Publish",
    "work --queues critical,default --strict-queues --threads 16",
    "workoff --quiet",
    "start -e production -n 2 --monitor",
    "start --pool mail:2 --pool '*'",
    "restart -n 4",
    "stats --watch",
    "stats --by name --period 1d",
    "stats --by account_id --state ready",
    "why 42",
    "list --state failed --containing timeout",
    "list --state succeeded --where order=1234 --since 2d",
    "show 42 --json",
    "edit 42 '{to: ada@example.com}' --retry",
    "retry --state failed --name Resize --dry-run",
    "retry --state failed --failure 3fa2c81b07de",
    "cancel 42 43",
    "delete --state failed --queue mail",
    "pause mail",
    #[cfg(feature = "web")]
    "web --listen 127.0.0.1:3000 --read-only",
    "limits set SendText --rate 500/1m",
    "limits reset SendText",
    "schedules run nightly",
    "schedules pause billing --until '2031-03-05 06:00'",
    "schedules add digest/acme Digest '{customer: 7}' --cron '0 8 * * *' --zone Asia/Tokyo",
    "check 10m",
    "migrate --wait",
    "migrations wait --timeout 1h",
    "config -e production",
    "completions bash",
];

pub(super) fn with_examples(command: clap::Command) -> clap::Command {
    let own = EXAMPLES.iter().filter(|line| line.split(' ').next() == Some(command.get_name()));
    match own.map(|line| format!("\n  {} {line}", program())).collect::<String>() {
        lines if lines.is_empty() => command,
        lines => command.after_help(format!("Examples:{lines}")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::parse;

    #[test]
    fn every_example_is_a_valid_call() {
        for line in EXAMPLES {
            let pieces = line.split('\'').enumerate();
            let words = pieces.flat_map(|(n, piece)| {
                if n % 2 == 1 { vec![piece] } else { piece.split_whitespace().collect() }
            });
            parse::parse(&Vec::from_iter(["jobs"].into_iter().chain(words).map(Into::into)), false)
                .unwrap();
        }
    }
}
