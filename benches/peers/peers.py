"""The queues that are compared, and how each is tuned."""

import os
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

HERE = Path(__file__).resolve().parent
CACHE = Path(os.environ.get("PEERS_CACHE") or HERE.parents[1] / "target/peers").resolve()
OURS = "delayed_job"


@dataclass(frozen=True)
class Peer:
    name: str
    store: str
    command: list[str]
    # Rows that are there until every job is finished.
    unfinished: str
    # How many jobs make a run of a few seconds.
    jobs: int
    settings: dict[str, object] = field(default_factory=dict)
    workloads: tuple[str, ...] = ("drain-mix", "drain", "enqueue-bulk", "enqueue-one", "latency")
    is_rival: bool = True


def build() -> None:
    subprocess.run([HERE.parents[1] / "bin/setup"], check=True)
    subprocess.run([HERE / "setup", CACHE], check=True, stdout=sys.stderr)


def node(name: str) -> list[str]:
    return [str(CACHE / "node/node_modules/node/bin/node"), str(CACHE / f"node/{name}.js")]


def rust(name: str) -> list[str]:
    return [str(CACHE / "bin" / name)]


def ruby(name: str) -> list[str]:
    return ["ruby", str(HERE / f"ruby/{name}.rb")]


DRAIN = ("drain",)
LOCAL = Peer.workloads
DISTANT = ("distant-drain", "distant-latency")
WORKLOADS = (*LOCAL, *DISTANT)
GRAPHILE = "graphile_worker._private_jobs"
RIVER = "river_job where finalized_at is null"
RIVER_SETTINGS: dict[str, object] = dict(CONCURRENCY=2000, COOLDOWN_MS=1)
APALIS_SETTINGS: dict[str, object] = dict(CONCURRENCY=24, BATCH=5000, LOCK="true", SYNC="full")
SQL_STORES = ("postgres", "sqlite", "mysql")

# fmt: off
PEERS = [
    *(Peer(OURS, store, rust("ours"), "delayed_jobs", 200_000, dict(ASYNC="false"),
           LOCAL if store == "sqlite" else WORKLOADS, is_rival=False) for store in SQL_STORES),
    *(Peer(f"{OURS}, async jobs", store, rust("ours"), "delayed_jobs", 200_000, dict(ASYNC="true"),
           ("distant-drain",), is_rival=False) for store in ("postgres", "mysql")),
    Peer("bare SQL", "postgres", rust("bare"), "delayed_jobs", 200_000,
         dict(CONNECTIONS=2, BATCH=1000), ("drain", "enqueue-bulk"), is_rival=False),
    Peer("graphile_worker (Rust)", "postgres", rust("graphile"), GRAPHILE, 200_000,
         dict(CONCURRENCY=24, BATCH=2500, QUEUES=2, DELAY_MS=5, DRIVER="tokio-postgres"),
         WORKLOADS),
    Peer("graphile-worker (Node)", "postgres", node("graphile"), GRAPHILE, 200_000,
         dict(CONCURRENCY=24, BATCH=500, DELAY_MS=0)),
    Peer("graphile-worker, no batching", "postgres", node("graphile"), GRAPHILE, 10_000,
         dict(CONCURRENCY=24, BATCH=0, DELAY_MS=0), ("drain", "latency")),
    Peer("pg-boss", "postgres", node("pg-boss"), "pgboss.job where state <> 'completed'", 100_000,
         dict(CONCURRENCY=4, BATCH=1000)),
    Peer("apalis", "postgres", rust("apalis"), "apalis.jobs where status <> 'Done'", 100_000,
         APALIS_SETTINGS),
    Peer("apalis", "sqlite", rust("apalis"), "Jobs where status <> 'Done'", 100_000,
         APALIS_SETTINGS),
    Peer("apalis 1.0.0-rc.9", "mysql", rust("apalis-mysql"), "jobs where status <> 'Done'", 10_000,
         dict(CONCURRENCY=24, BATCH=1000), ("drain-mix", "drain")),
    Peer("River (Rust)", "postgres", rust("river"), RIVER, 50_000, RIVER_SETTINGS, WORKLOADS),
    Peer("River (Rust)", "sqlite", rust("river"), RIVER, 20_000, RIVER_SETTINGS),
    Peer("fang", "postgres", rust("fang"), "fang_tasks", 5_000,
         dict(CONCURRENCY=24), ("drain", "enqueue-one")),
    *(Peer("Delayed::Job", store, ruby("delayed_job"), "delayed_jobs", 1_500,
           dict(JOURNAL="wal"), DRAIN) for store in SQL_STORES),
    Peer("Sidekiq (not durable)", "redis", ruby("sidekiq"), "queue:peers", 30_000,
         dict(CONCURRENCY=24), DRAIN),
]
# fmt: on
