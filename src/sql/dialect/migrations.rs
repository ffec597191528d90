//! The queue's own migrations, which are files under `migrations/`.

#[derive(Debug)]
pub(crate) struct SchemaMigration {
    pub version: i64,
    /// The oldest schema version whose programs can still work after this migration.
    pub oldest_compatible: i64,
    pub sql: &'static str,
}

/// The migrations under `migrations/$folder`, oldest first.
macro_rules! migrations {
    ($folder:literal) => {
        migrations!($folder: 1 "2026-12-21-000001_create_queue", 2 "2026-12-24-000002_extend_queue")
    };
    ($folder:literal: $($version:literal $name:literal),*) => {
        &[$($crate::sql::SchemaMigration {
            version: $version,
            oldest_compatible: 1,
            sql: include_str!(concat!(
                env!("CARGO_MANIFEST_DIR"), "/migrations/", $folder, "/", $name, "/up.sql"
            )),
        }),*]
    };
}

pub(super) use migrations;
