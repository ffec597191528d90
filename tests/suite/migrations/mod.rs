//! Async migrations.

mod bad_input;
mod batches;
mod chain;
mod code;
mod confinement;
mod crashes;
mod failures;
mod folders;
mod gates;
mod indexes;
mod names;
mod postgres;
mod progress;
mod reading;
mod reverts;
mod timeouts;

pub use code::with_deployed_code;
use delayed_job::migrate::{MigrationState, MigrationStatus, Migrations};
use diesel_migrations::{FileBasedMigrations, MigrationHarness};

use crate::support::*;

const BROKEN: &str = "INSERT INTO nowhere VALUES (1)";
const COUNT_EACH: &str = "UPDATE items SET visits = visits + 1 WHERE /* batch */ TRUE";

/// SQL that leaves `n` in `effects`, with its place in the order before it.
fn effect(n: u32) -> String {
    format!("INSERT INTO effects SELECT COUNT(*) * 100 + {n} FROM effects;")
}

impl Db {
    fn migration(&self, name: &str, up: &str) {
        self.write(&format!("migrations/{name}/up.sql"), up);
        self.write(&format!("migrations/{name}/down.sql"), effect(99));
    }

    /// Writes migrations whose effect is their version, and makes the table for it.
    fn with_migrations(&self, names: &[&str]) {
        effects_table(self);
        for name in names {
            self.migration(name, &effect(name.split('_').next().unwrap().parse().unwrap()));
        }
    }

    /// A migration over `items`, by `id`.
    fn batched(&self, name: &str, up: &str, settings: &str) {
        self.migration(name, up);
        let toml = format!("[batch]\ntable = 'items'\nkey = 'id'\n{settings}");
        self.write(&format!("migrations/{name}/async.toml"), toml);
    }

    fn outside_a_transaction(&self, name: &str, up: &str) {
        self.migration(name, up);
        self.write(&format!("migrations/{name}/metadata.toml"), "run_in_transaction = false");
    }

    fn is_mariadb(&self) -> bool {
        self.kind == Kind::Mysql
            && self.text("SELECT VERSION() AS value").unwrap().contains("MariaDB")
    }

    fn with_items(&self, key_type: &str, keys: impl IntoIterator<Item = impl ToString>) {
        let keys: Vec<_> = keys.into_iter().map(|key| format!("({})", key.to_string())).collect();
        self.execute(&format!(
            "CREATE TABLE items (id {key_type}, visits bigint NOT NULL DEFAULT 0); \
             CREATE INDEX items_id ON items (id); INSERT INTO items (id) VALUES {}",
            keys.join(",")
        ));
    }

    #[track_caller]
    fn assert_each_item_was_visited_once(&self) {
        assert_eq!(self.ints("SELECT DISTINCT visits AS value FROM items"), [1]);
    }

    fn migrations(&self) -> Migrations {
        Migrations::new().dir(self.folder().join("migrations"))
    }

    /// In the order in which they happened.
    fn effects(&self) -> Vec<i64> {
        self.ints("SELECT value FROM effects ORDER BY 1").iter().map(|value| value % 100).collect()
    }

    /// The `state` column, in version order.
    fn states(&self) -> Vec<&'static str> {
        self.jobs().migrations().unwrap().iter().map(|one| one.state.as_str()).collect()
    }

    fn status(&self, version: &str) -> MigrationStatus {
        let all = self.jobs().migrations().unwrap();
        all.into_iter().find(|one| one.version == version).unwrap()
    }

    #[track_caller]
    fn wait_for_state(&self, version: &str, state: MigrationState) {
        wait_until(&format!("{version} is {state}"), || self.status(version).state == state);
    }

    fn diesel_source(&self) -> FileBasedMigrations {
        FileBasedMigrations::from_path(self.folder().join("migrations")).unwrap()
    }

    /// The history, as diesel's own tools read it.
    fn diesel_applied(&self) -> Vec<String> {
        let applied = with_type!(self.kind, C => self.connect::<C>().applied_migrations());
        applied.unwrap().iter().rev().map(ToString::to_string).collect()
    }

    /// `diesel migration run`. Gives the number that it ran.
    fn diesel_run(&self) -> usize {
        with_type!(self.kind, C => {
            self.connect::<C>().run_pending_migrations(self.diesel_source()).unwrap().len()
        })
    }

    /// `diesel migration revert`.
    fn diesel_revert(&self) {
        with_type!(self.kind, C => {
            self.connect::<C>().revert_last_migration(self.diesel_source()).unwrap();
        });
    }
}
