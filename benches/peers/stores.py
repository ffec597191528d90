"""Throwaway databases, and the driver's own view of them, which is the same for every peer."""

import os
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlparse

SERVER = Path(__file__).resolve().parents[2] / "tests/server"


class Store:
    def __init__(self, kind: str, url: str) -> None:
        self.kind, self.url = kind, url
        parts = urlparse(url)
        self.path = parts.path
        self.env = {
            **os.environ,
            "MYSQL_PWD": parts.password or "",
            "PGOPTIONS": "-c client_min_messages=warning",
        }
        login = [f"-h{parts.hostname}", f"-P{parts.port}", f"-u{parts.username}"]
        self.client = {
            "postgres": ["psql", "-XAtq", "-v", "ON_ERROR_STOP=1", url],
            "mysql": ["mariadb", "-Nn", *login, parts.path[1:]],
            "sqlite": ["sqlite3", "-cmd", ".timeout 10000", parts.path],
            "redis": ["redis-cli", "-u", url],
        }[kind]

    def execute(self, text: str, client: list[str] | None = None) -> None:
        argv = client or self.client
        subprocess.run(argv, input=text, env=self.env, text=True, check=True, capture_output=True)

    def reset(self) -> None:
        """Leaves nothing, and nothing for the server to tidy during the next run."""
        if self.kind == "sqlite":
            for suffix in ("", "-wal", "-shm", "-journal"):
                Path(self.path + suffix).unlink(missing_ok=True)
        elif self.kind == "postgres":
            admin = [*self.client[:-1], self.url.replace("/bench", "/postgres")]
            self.execute("drop database if exists bench (force); create database bench;", admin)
            self.execute("checkpoint;")
        elif self.kind == "mysql":
            self.execute("drop database if exists bench; create database bench;", self.client[:-1])
        else:
            self.execute("flushall")

    def analyze(self) -> None:
        if self.kind == "postgres":
            self.execute("vacuum analyze;")

    def any_of(self, rows: str) -> str:
        """A query that gives 0 when there are none."""
        if self.kind == "redis":
            return f"llen {rows}"
        return f"select count(*) from (select 1 from {rows} limit 1) t;"


@contextmanager
def started(kind: str, folder: Path) -> Iterator[Store]:
    if kind == "sqlite":
        yield Store(kind, f"sqlite:{folder}/bench.db")
    elif kind == "redis":
        with redis(folder) as url:
            yield Store(kind, url)
    else:
        where = [kind, str(folder / kind)]
        url = subprocess.check_output([str(SERVER), "start", *where], text=True)
        try:
            # The drivers' TLS defaults differ.
            query = "?sslmode=disable" if kind == "postgres" else ""
            yield Store(kind, f"{url.rsplit('/', 1)[0]}/bench{query}")
        finally:
            subprocess.run([str(SERVER), "crash", *where], check=False)


@contextmanager
def redis(folder: Path) -> Iterator[str]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    log = folder / "redis.log"
    log.touch()
    flags = ["--bind", "127.0.0.1", "--port", str(port), "--logfile", str(log), "--save", ""]
    with subprocess.Popen(["redis-server", *flags], cwd=folder) as server:
        try:
            while "Ready to accept" not in log.read_text():
                if server.poll() is not None:
                    raise RuntimeError(f"Redis did not start: {log.read_text()}")
                time.sleep(0.05)
            yield f"redis://127.0.0.1:{port}"
        finally:
            server.kill()
