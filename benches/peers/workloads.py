"""One run of one workload on one peer."""

import math
import os
import re
import select
import subprocess
import time
from pathlib import Path
from typing import Self

from peers import Peer, rust
from stores import Store

TIMEOUT = 180.0

# What a run measured, by the name of its column.
Figures = dict[str, float]


def percentile(ordered: list[int], share: int) -> int:
    return ordered[math.ceil(len(ordered) * share / 100) - 1]


class Child:
    """A process that we exchange lines with. It is ended on leaving the `with` block."""

    def __init__(self, argv: list[str], env: dict[str, str]) -> None:
        pipe = subprocess.PIPE
        self.process = subprocess.Popen(argv, env=env, stdin=pipe, stdout=pipe, text=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.process.wait()

    def send(self, line: str = "") -> None:
        print(line, file=self.process.stdin, flush=True)

    def read(self, expect: str | None = None) -> str:
        out = self.process.stdout
        if out is None or not select.select([out], [], [], TIMEOUT)[0]:
            raise RuntimeError(f"no answer in {TIMEOUT:g} s")
        line: str = out.readline()
        if not line or expect not in (None, line.strip()):
            raise RuntimeError(f"unexpected answer from {self.process.args!r}: {line!r}")
        return line.strip()

    def mib(self, measure: str = "VmHWM") -> float:
        """Its peak memory, or with `VmRSS` its present one."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.findall(rf"{measure}:\s*(\d+)", status)[0]) / 1024


class Run:
    def __init__(self, peer: Peer, store: Store) -> None:
        self.peer, self.store = peer, store
        settings = {f"PEER_{name}": str(value) for name, value in peer.settings.items()}
        self.env = {**settings, **os.environ, "NO_LOG_SUCCESS": "1"}
        self.url = store.url

    def measure(self, workload: str) -> Figures:
        self.store.reset()
        if workload == "drain":
            return {"empty/s": self.drain(self.peer.jobs)[0]}
        if workload == "latency":
            self.enqueue("enqueue-one", 0)  # makes the tables
            return self.latency(200)
        if workload.startswith("enqueue"):
            jobs = self.peer.jobs if workload == "enqueue-bulk" else 3_000
            return {f"{workload.removeprefix('enqueue-')}/s": jobs / self.enqueue(workload, jobs)}
        self.env["PEER_MIX"] = "1"
        if workload == "drain-mix":
            return dict(zip(("mix/s", "MiB"), self.drain(self.peer.jobs), strict=True))
        with Child([*rust("relay"), self.url], self.env) as relay:
            self.url = relay.read()
            if workload == "distant-drain":
                self.env |= {"PEER_SLEEP_MS": "20", "PEER_CONCURRENCY": "200"}
                return {"distant/s": self.drain(50_000)[0]}
            self.enqueue("enqueue-later", 20_000)
            self.store.analyze()
            return {f"distant {name}": wait for name, wait in self.latency(400).items()}

    def argv(self, mode: str, jobs: int) -> list[str]:
        return [*self.peer.command, mode, self.url, str(jobs)]

    def enqueue(self, mode: str, jobs: int) -> float:
        return float(subprocess.check_output(self.argv(mode, jobs), env=self.env, timeout=TIMEOUT))

    def drain(self, jobs: int) -> tuple[float, float]:
        """Jobs a second, and the worker's peak MiB."""
        self.enqueue("enqueue-bulk", jobs)
        self.store.analyze()
        with (
            Child(self.store.client, self.store.env) as database,
            Child(self.argv("drain", jobs), self.env) as worker,
        ):

            def is_busy() -> bool:
                database.send(self.store.any_of(self.peer.unfinished))
                return database.read() != "0"

            worker.read("ready")
            if not is_busy():
                raise RuntimeError("no jobs were queued")
            start = time.monotonic()
            worker.send()
            # The table is polled only from here on, so as not to slow the worker.
            worker.read("handled")
            end = time.monotonic()
            while is_busy():
                if end - start > TIMEOUT:
                    raise RuntimeError("the table never showed all jobs finished")
                time.sleep(0.01)
                end = time.monotonic()  # a query sees the table as of its start
            time.sleep(0.2)  # a job that is run twice gets time to show
            peak = worker.mib()
            worker.send()
            seen = sorted(map(int, worker.read().split()))
        if seen != list(range(jobs)):
            raise RuntimeError(f"{len(seen)} runs of {len(set(seen))} jobs, not {jobs} once each")
        return jobs / (end - start), peak

    def latency(self, jobs: int) -> Figures:
        with Child(self.argv("latency", jobs), self.env) as worker:
            worker.read("ready")
            worker.send()
            time.sleep(1)
            self.enqueue("enqueue-timed", jobs)
            worker.read("handled")
            worker.send()
            micros = sorted(map(int, worker.read().split()))
        return {f"p{p} ms": percentile(micros, p) / 1000 for p in (50, 99)}
