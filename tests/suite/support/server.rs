//! A server of one test's own, which it may crash or reconfigure.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use super::*;

pub struct Server {
    kind: &'static str,
    parent: TempDir,
    pub url: String,
}

impl Server {
    pub fn create(kind: &'static str, settings: &[(&str, &str)]) -> Self {
        let parent = tempfile::tempdir().unwrap();
        fs::set_permissions(&parent, Permissions::from_mode(0o711)).unwrap();
        let mut server = Self { kind, parent, url: String::new() };
        server.url = server.script("start", settings);
        server
    }

    /// A new server with an empty database. SQLite needs none.
    pub fn with_database(kind: Kind) -> (Db, Option<Self>) {
        let server = (kind != Kind::Sqlite).then(|| Self::create(kind.name(), &[]));
        (Db::at(kind, server.as_ref().map(|server| server.url.clone())), server)
    }

    pub fn folder(&self) -> PathBuf {
        self.parent.path().join("server")
    }

    pub fn crash(&self) {
        self.script("crash", &[]);
    }

    pub fn start(&self) {
        self.script("start", &[]);
    }

    fn script(&self, verb: &str, settings: &[(&str, &str)]) -> String {
        let mut script = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/server"));
        let output = script
            .args([verb, self.kind])
            .arg(self.folder())
            .envs(settings.iter().copied())
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap().trim().to_owned()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.crash();
    }
}
