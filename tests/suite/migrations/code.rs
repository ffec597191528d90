//! Migrations that are in the program.

use std::path::Path;

use delayed_job::migrate::{Batch, Batched};
use diesel::connection::SimpleConnection;
use diesel_migrations::{EmbeddedMigrations, RustMigration, RustMigrationSource, embed_migrations};

use super::*;

/// What the test's application binary has. Each waits for the journal's gate half way.
#[derive(Serialize, Deserialize)]
pub(super) enum Code {
    Whole,
    Batches,
}

impl Db {
    pub(super) fn deploy(&self, code: Code) {
        self.write("code.json", serde_json::to_string(&(self.kind, code)).unwrap());
    }
}

pub fn with_deployed_code(app: App, folder: &Path) -> App {
    let Ok(deployed) = std::fs::read(folder.join("code.json")) else { return app };
    let (kind, code) = serde_json::from_slice(&deployed).unwrap();
    app.migrations(match code {
        Code::Whole => whole(kind, Journal::new(folder)),
        Code::Batches => Migrations::new().batched(batches(kind)),
    })
}

fn stall(journal: &Journal) {
    journal.note("half way");
    wait_until("the gate opens", || journal.is_open());
}

fn whole(kind: Kind, journal: Journal) -> Migrations {
    with_type!(kind, C => Migrations::new().mark_async("1").mark_async("2").source::<C, _>(move || {
        let (journal, mut source) = (journal.clone(), RustMigrationSource::<C>::new());
        let first = RustMigration::new(move |conn: &mut C| {
            conn.batch_execute(&effect(1)).inspect(|()| stall(&journal))
        });
        let second = RustMigration::new(|conn: &mut C| conn.batch_execute(&effect(2)))
            .with_down(|conn| conn.batch_execute(&effect(99)));
        source.add_migration("1", "first", first).unwrap();
        source.add_migration("2", "second", second).unwrap();
        source
    }))
}

/// Visits 50 items, ten at a time.
fn batches(kind: Kind) -> Batched {
    with_type!(kind, C => {
        let step = |conn: &mut C, batch: Batch<i64>| {
            let (from, to) = (batch.after.unwrap_or(0), batch.after.unwrap_or(0) + batch.rows);
            conn.batch_execute(&format!(
                "UPDATE items SET visits = visits + 1 WHERE id >= {from} AND id < {to}"
            ))?;
            if from == 20 {
                stall(batch.ctx.state()?);
            }
            Ok((to < 50).then_some(to))
        };
        Batched::new("1_visit", step).max_rows(10).budget(PATIENCE).total(|_: &mut C| Ok(50))
    })
}

#[apply(everywhere)]
fn only_a_worker_that_has_the_code_claims_it(db: &Db) {
    effects_table(db);
    db.deploy(Code::Whole);
    db.journal.open_gate();
    db.start("migrate").finish().ok();

    assert_contains!(db.cli("workoff").ok().log, "Leaving 1 job named AsyncMigration/1");
    assert_eq!((db.effects(), db.states()), (vec![], vec!["pending", "created"]));
    db.start("workoff").finish().ok();
    db.start("migrate --revert").finish().ok();
    assert_eq!((db.effects(), db.diesel_applied()), (vec![1, 2, 99], vec!["1".into()]));
}

#[apply(everywhere)]
fn embedded_migrations_are_marked_in_code(db: &Db) {
    const EMBEDDED: EmbeddedMigrations = embed_migrations!("examples/backfill/migrations");
    let embedded = with_type!(db.kind, C => Migrations::new().source::<C, _>(|| EMBEDDED));
    let migrations = embedded.mark_async("2026-01-01-000003");
    let migrated = migrations.run(db.jobs()).unwrap();
    assert_eq!(migrated.recorded, ["20260101000002", "20260101000003"]);

    db.execute("INSERT INTO users (id, email) VALUES (1, 'Reader@Example.com')");
    Worker::new(db.jobs(), App::new().migrations(migrations)).work_off().unwrap();
    assert_eq!(db.states(), ["done"; 2]);
    assert_eq!(db.text("SELECT login AS value FROM users").unwrap(), "reader@example.com");
}

#[apply(everywhere)]
fn corrected_code_is_used_by_the_retry(db: &Db) {
    db.with_items("bigint", 0..50);
    db.journal.open_gate();
    let work_off = |migrations: Migrations| {
        migrations.run(db.jobs()).unwrap();
        Worker::new(db.jobs(), db.app().migrations(migrations)).max_attempts(1).work_off().unwrap()
    };
    work_off(with_type!(db.kind, C => Migrations::new().batched(Batched::new(
        "1_visit",
        |conn: &mut C, _: Batch<i64>| {
            conn.batch_execute("UPDATE items SET visits = 7")?;
            panic!("a bug")
        }
    ))));
    assert_contains!(db.status("1").last_error.unwrap(), "a bug");

    work_off(Migrations::new().batched(batches(db.kind)));
    db.assert_each_item_was_visited_once();
    assert_eq!((db.status("1").rows_done, db.rows()), (50, 0));
}

#[apply(everywhere)]
fn a_mark_that_names_no_migration_is_refused(db: &Db) {
    db.with_migrations(&["1_a"]);
    let refusal = db.migrations().mark_async("7").run(db.jobs()).unwrap_err();
    assert_contains!(refusal, "no migration has the version 7");
    assert!(db.effects().is_empty());
}
