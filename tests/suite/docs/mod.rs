//! Checks the manual against the product. Its Rust runs as the doc tests of `tests/stacks`.

mod pages;
mod transcripts;

/// The program that the tutorial shows.
pub mod tutorial {
    include!("tutorial.rs");

    pub fn run() -> ExitCode {
        main().unwrap()
    }
}

use std::fs;
use std::path::Path;

pub use pages::snippets;
use pages::{ROOT, Snippet, pages, read};

use crate::support::*;

#[apply(on_sqlite)]
fn the_command_line_page_names_every_command_and_flag(db: &Db) {
    let page = ["command-line", "migrations"]
        .map(|page| read(&format!("docs/reference/{page}.md")))
        .concat();
    let settings = read("docs/reference/settings.md");
    let help = db.cli("--help").ok().out;
    let commands = help.split("Commands:\n").nth(1).unwrap().split("\n\n").next().unwrap();
    let commands = commands.lines().filter(|line| !line.starts_with("   "));
    for command in commands.filter_map(|line| line.split_whitespace().next()) {
        if command != "help" {
            assert_contains!(page, format!("`{command}"));
            let help = db.cli(&format!("{command} --help")).ok().out;
            let flags = help.split_whitespace().filter(|word| word.starts_with("--"));
            for flag in flags.filter(|flag| *flag != "--help") {
                let flag = flag.split([',', ';', '.', '[']).next().unwrap();
                let key = format!("| `{}` |", flag[2..].replace('-', "_"));
                assert!(page.contains(flag) || settings.contains(&key), "{command} {flag}");
            }
        }
    }
}

#[apply(everywhere)]
fn the_sql_recipes_do_what_they_say(db: &Db) {
    let mut recipes = snippets("docs/reference/table.md");
    let ours = ["sql".to_owned(), format!("sql {}", db.kind.name())];
    recipes.retain(|recipe| ours.contains(&recipe.language));
    let headings: Vec<_> = recipes.iter().map(|recipe| &recipe.heading).collect();
    assert_eq!(headings, ["Failed jobs", "Enqueue", "Retry one", "Waiting jobs", "Oldest ready"]);
    let ids = |recipe: &Snippet| db.ints(&recipe.text.replacen("id,", "id AS value,", 1));

    let failed = db.enqueue(&Task { max_attempts: Some(1), ..task("failed").failing() });
    db.work_off();
    db.jobs().job(&Noop).run_in(seconds(600)).enqueue().unwrap();
    assert_eq!(ids(&recipes[0]), [failed]);
    assert!(ids(&recipes[4]).is_empty());

    db.execute(&recipes[1].text);
    assert_eq!(db.work_off_with(|worker| worker.queues(["mail"])), (1, 0));

    db.execute(&recipes[2].text);
    assert_eq!((db.row(failed).state, db.row(failed).attempts), (State::Ready, 0));
    db.enqueue(&Noop);
    assert_eq!(ids(&recipes[4]), [failed]);
    let child = db.jobs().job(&Noop).after([failed]).enqueue().unwrap();
    assert_eq!(ids(&recipes[3]), [child]);
}

#[apply(on_sqlite)]
fn the_features_page_names_every_feature_and_only_those(_: &Db) {
    let manifest: toml::Table = read("Cargo.toml").parse().unwrap();
    let mut features = Vec::from_iter(manifest["features"].as_table().unwrap().keys().cloned());
    features.retain(|name| name != "default");
    let page = read("docs/reference/features.md");
    let first_cells = page.lines().filter_map(|line| line.strip_prefix("| `")?.split("` |").next());
    let mut listed = Vec::from_iter(first_cells.flat_map(|cell| cell.split("`, `")));
    listed.sort_unstable();
    assert_eq!(listed, features);

    let example: toml::Table = snippets("docs/reference/features.md")[0].text.parse().unwrap();
    let [ours, sqlx] = ["delayed_job", "sqlx"].map(|name| &example["dependencies"][name]);
    assert!(env!("CARGO_PKG_VERSION").starts_with(ours["version"].as_str().unwrap()));
    assert_eq!(sqlx["version"], manifest["dependencies"]["sqlx"]["version"]);
    let mut wanted = ours["features"].as_array().unwrap().iter();
    assert!(wanted.all(|name| listed.contains(&name.as_str().unwrap())));
}

/// Whether `.ci/run` runs this shell command, or it asks cargo only for what exists.
fn is_sound(line: &str) -> bool {
    let line = line.split("  #").next().unwrap().trim();
    let manifest = |path| read(path).parse::<toml::Table>().unwrap();
    let (ours, stacks) = (manifest("Cargo.toml"), manifest("tests/stacks/Cargo.toml"));
    let (line, features) = line.split_once(" --features ").unwrap_or((line, ""));
    let is_ours = |name: &str| name.is_empty() || ours["features"].get(name).is_some();
    match Vec::from_iter(line.split(' '))[..] {
        ["cargo", "new", name, "&&", "cd", folder] => name == folder,
        ["cargo", "add" | "install", "delayed_job"]
        | ["cargo", "add", "delayed_job", "--no-default-features"] => {
            features.split(',').all(is_ours)
        }
        ["cargo", "add", ref crates @ ..] => crates.iter().all(|name| {
            ["dependencies", "dev-dependencies"]
                .iter()
                .any(|kind| stacks[*kind].get(name).is_some())
        }),
        _ => read(".ci/run").contains(line),
    }
}

#[apply(on_sqlite)]
fn every_snippet_is_run_by_some_test(_: &Db) {
    let (doc_tests, transcripts) =
        (read("tests/stacks/src/lib.rs"), include_str!("transcripts.rs"));
    for page in pages() {
        let is_replayed = transcripts.contains(&format!("replay(db, \"{page}\")"));
        for snippet in snippets(&page) {
            let Snippet { language, text, .. } = &snippet;
            let is_run = match language.split([' ', ',']).next().unwrap() {
                "rust" => {
                    doc_tests.contains(&format!("../{page}\"")) && !language.contains("ignore")
                }
                "console" => is_replayed,
                _ if snippet.file().is_some() => is_replayed,
                // The test of that page reads it.
                "toml" => page == "docs/reference/features.md",
                "ruby" => page == "docs/guides/ruby.md",
                "sql" => page == "docs/reference/table.md",
                "sh" => text.lines().all(is_sound),
                _ => false,
            };
            assert!(is_run, "no test runs this part of {page}:\n{text}");
        }
    }
}

#[apply(on_sqlite)]
fn no_snippet_has_a_line_that_only_rustdoc_would_hide(_: &Db) {
    for page in pages() {
        for snippet in snippets(&page).iter().filter(|it| it.language.starts_with("rust")) {
            let is_hidden = |line: &&str| line.split_whitespace().next() == Some("#");
            assert_eq!(snippet.text.lines().find(is_hidden), None, "{page}");
        }
    }
}

#[apply(on_sqlite)]
fn the_index_lists_every_page(_: &Db) {
    let index = read("docs/README.md");
    for page in pages().iter().filter_map(|page| page.strip_prefix("docs/")) {
        assert!(page == "README.md" || index.contains(&format!("]({page})")), "{page}");
    }
}

#[apply(on_sqlite)]
fn every_link_leads_somewhere(_: &Db) {
    for page in pages() {
        for link in read(&page).split("](").skip(1).map(|rest| rest.split(')').next().unwrap()) {
            // Only the comparison cites other sites, which a test cannot count on reaching.
            if page == "docs/comparison.md" && link.starts_with("https://") {
                continue;
            }
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let here = Path::new(ROOT).join(&page);
            let target = if file.is_empty() { here } else { here.with_file_name(file) };
            let bytes = fs::read(target).unwrap_or_else(|_| panic!("{page}: {link}"));
            let text = String::from_utf8_lossy(&bytes);
            let mut anchors = text.lines().filter(|line| line.starts_with('#')).map(|line| {
                line.trim_start_matches(['#', ' '])
                    .to_lowercase()
                    .replace(['`', '.', '?', ',', '\''], "")
                    .replace(' ', "-")
            });
            assert!(anchor.is_empty() || anchors.any(|known| known == anchor), "{page}: {link}");
        }
    }
}
