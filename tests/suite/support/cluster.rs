//! A cluster of one test's own, in a network of its own. `tests/cluster` says what each engine and fault is.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use libtest_mimic::Trial;
use tempfile::TempDir;

use super::*;

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cluster");

pub const ALL_ENGINES: &str = "standby pooled galera group multi-group";
pub const MULTI_PRIMARY: &str = "galera multi-group";

pub struct ClusterTest {
    pub name: &'static str,
    /// The engines that it runs on unless `CLUSTER_ENGINES` names others, and all that it can.
    pub engines: [&'static str; 2],
    pub run: fn(&Cluster),
}

inventory::collect!(ClusterTest);

/// Makes a test of a function that takes a [`Cluster`].
macro_rules! on_clusters {
    ($name:ident, usually: $usual:expr, of: $all:expr) => {
        inventory::submit!($crate::support::ClusterTest {
            name: concat!(module_path!(), "::", stringify!($name)),
            engines: [$usual, $all],
            run: $name,
        });
    };
}

pub fn trials() -> Vec<Trial> {
    let (mut trials, asked) = (Vec::new(), std::env::var("CLUSTER_ENGINES").ok());
    for test @ ClusterTest { engines: [usual, all], .. } in inventory::iter::<ClusterTest> {
        let wanted = Vec::from_iter(asked.as_deref().unwrap_or(usual).split_whitespace());
        for engine in
            all.split(' ').filter(|it| wanted.contains(it) && kind_of(it).is_compiled_in())
        {
            let name = format!("{}::{engine}", test.name.trim_start_matches("suite::"));
            trials.push(Trial::test(name.clone(), move || {
                if std::env::var_os("CLUSTER_NETWORK").is_some() {
                    (test.run)(&Cluster::start(engine));
                    return Ok(());
                }
                let mut again = Command::new(SCRIPT);
                again
                    .arg("isolated")
                    .arg(std::env::current_exe().unwrap())
                    .args(["--exact", &name]);
                let output = again.output().unwrap();
                let [out, log] = [output.stdout, output.stderr]
                    .map(|text| String::from_utf8_lossy(&text).into_owned());
                if !output.status.success() || !out.contains("1 passed") {
                    return Err(format!("{out}{log}").into());
                }
                log.lines()
                    .filter(|line| line.starts_with(engine))
                    .for_each(|line| eprintln!("{line}"));
                Ok(())
            }));
        }
    }
    trials
}

/// Whether a transaction has lost to another node's. Diesel's own calls give that error as it is.
pub fn is_conflict(error: &impl std::fmt::Debug) -> bool {
    let said = format!("{error:?}");
    ["Busy", "Deadlock", "rollback the current", "error 149", "Got error 1 "]
        .iter()
        .any(|words| said.contains(words))
}

fn kind_of(engine: &str) -> Kind {
    if ["standby", "pooled"].contains(&engine) { Kind::Postgres } else { Kind::Mysql }
}

pub struct Cluster {
    pub engine: &'static str,
    /// Its URL is the whole cluster's. Plain SQL goes to one node that takes writes.
    pub db: Db,
    /// The URL of each node, which are numbered from 1.
    nodes: Vec<String>,
    folder: TempDir,
}

impl Cluster {
    fn start(engine: &'static str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        fs::set_permissions(&folder, Permissions::from_mode(0o711)).unwrap();
        let mut nodes =
            Vec::from_iter(script(&folder, "start", &[engine]).lines().map(str::to_owned));
        let cluster =
            Self { engine, db: Db::at(kind_of(engine), Some(nodes.remove(0))), nodes, folder };
        cluster.use_node(1);
        cluster
    }

    pub fn node(&self, node: usize) -> &str {
        &self.nodes[node - 1]
    }

    pub fn has_one_primary(&self) -> bool {
        !MULTI_PRIMARY.split(' ').any(|engine| engine == self.engine)
    }

    /// The cluster's URL, with its hosts in another order for each `turn`.
    pub fn url(&self, turn: usize) -> String {
        let hosts = self.db.url.split(['@', '/']).nth(3).unwrap();
        let mut turned = Vec::from_iter(hosts.split(','));
        let by = turn % turned.len();
        turned.rotate_left(by);
        self.db.url.replace(hosts, &turned.join(","))
    }

    /// Starts the application's binary with another URL.
    pub fn start_at(&self, url: &str, line: &str) -> Process {
        self.db.spawn(self.db.app_command(line).env("DATABASE_URL", url))
    }

    pub fn use_node(&self, node: usize) {
        fs::rename(self.db.write("next node", self.node(node)), self.db.folder().join("node"))
            .unwrap();
    }

    /// A node that takes writes.
    pub fn primary(&self) -> usize {
        script(&self.folder, "primary", &[]).trim().parse().unwrap()
    }

    /// The faults that its promises hold under.
    pub fn faults(&self) -> &'static [&'static str] {
        &["drop", "demote", "kill", "freeze", "split"][..self.db.kind.pick(0, 4, 5)]
    }

    pub fn tell(&self, verb: &str, node: usize) {
        script(&self.folder, verb, &[&node.to_string()]);
    }

    /// Runs SQL on a MySQL node, with every privilege.
    pub fn as_admin(&self, node: usize, sql: &str) -> String {
        script(&self.folder, "sql", &[&node.to_string(), sql])
    }

    /// Strikes a node, runs `meanwhile` as soon as the others can do without it, and then heals it.
    pub fn suffer<T>(&self, fault: &str, node: usize, meanwhile: impl FnOnce() -> T) -> T {
        self.tell(fault, node);
        self.tell("fail-over", node);
        let takes_writes = |other: &usize| {
            self.use_node(*other);
            self.db.kind == Kind::Postgres
                || self.db.int("SELECT CAST(@@read_only AS SIGNED) AS value") == 0
        };
        (1..=self.nodes.len()).filter(|other| *other != node).find(takes_writes).unwrap();
        let output = meanwhile();
        self.tell("heal", node);
        output
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        script(&self.folder, "stop", &[]);
    }
}

fn script(folder: &TempDir, verb: &str, arguments: &[&str]) -> String {
    let output = Command::new(SCRIPT)
        .arg(verb)
        .arg(folder.path().join("cluster"))
        .args(arguments)
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{verb} {arguments:?}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}
