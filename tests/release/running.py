"""Runs either binary in a folder and on a database that are made for it."""

import contextlib
import json
import os
import secrets
import shlex
import sqlite3
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from builds import release_binary, todays_binary

# Longer than any wait should be, however slow the machine.
PATIENCE = 180
SIDES = {"release": release_binary, "today": todays_binary}


class Broken(Exception):
    """A fault after which a part cannot go on."""


def wait_until(what: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise Broken(f"gave up waiting until {what}")
        time.sleep(0.2)


@dataclass
class Process:
    child: subprocess.Popen[bytes]
    log_file: Path

    def log(self) -> str:
        return self.log_file.read_text(errors="replace")

    def wait_for_log(self, text: str) -> None:
        wait_until(f"a log says {text}", lambda: text in self.log() or self.has_ended())
        if text not in self.log():
            raise Broken(f"{self.child.args!r} ended before it said {text}:\n{self.log()[-2000:]}")

    def has_ended(self) -> bool:
        return self.child.poll() is not None

    def stop(self) -> None:
        had_ended = self.has_ended()
        self.child.terminate()
        wait_until("a process stops", self.has_ended)
        if had_ended or self.child.returncode:
            raise Broken(f"{self.child.args!r} did not stop well:\n{self.log()[-2000:]}")

    def kill(self) -> None:
        self.child.kill()
        self.child.wait()


@dataclass
class Program:
    """One side's binary. Its jobs see the side's name as $SIDE."""

    side: str
    place: "Place"

    def options(self, line: str, variables: dict[str, str]) -> dict[str, Any]:
        env = {"PATH": os.environ["PATH"], "SIDE": self.side}
        if self.place.url:
            env["DATABASE_URL"] = self.place.url
        return {
            "args": [SIDES[self.side](), *shlex.split(line)],
            "cwd": self.place.folder,
            "env": env | variables,
            "stdin": subprocess.DEVNULL,
        }

    def attempt(self, line: str, **variables: str) -> subprocess.CompletedProcess[str]:
        options = self.options(line, variables)
        try:
            return subprocess.run(**options, capture_output=True, text=True, timeout=PATIENCE)
        except subprocess.TimeoutExpired:
            raise Broken(f"`{line}` of {self.side} did not end") from None

    def run(self, line: str, **variables: str) -> str:
        done = self.attempt(line, **variables)
        if done.returncode:
            raise Broken(f"`{line}` of {self.side} exited {done.returncode}: {done.stderr[-2000:]}")
        return done.stdout.strip()

    def json(self, line: str, **variables: str) -> Any:  # noqa: ANN401
        return json.loads(self.run(f"{line} --json", **variables))

    def start(self, line: str, ready: str = "Starting job worker") -> Process:
        log_file = self.place.folder / f"{self.side}-{secrets.token_hex(4)}.log"
        with log_file.open("w") as log:
            child = subprocess.Popen(**self.options(line, {}), stdout=log, stderr=log)
        process = Process(child, log_file)
        self.place.cleanup.callback(process.kill)
        process.wait_for_log(ready)
        return process


class Place:
    """A folder, and a server's database or else the folder's jobs.sqlite3."""

    def __init__(self, folder: Path, url: str | None, cleanup: contextlib.ExitStack) -> None:
        self.folder, self.url, self.cleanup = folder, url, cleanup
        self.release, self.today = Program("release", self), Program("today", self)

    def write(self, name: str, text: str) -> None:
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_text(text)

    def lines(self, name: str) -> list[str]:
        file = self.folder / name
        return file.read_text().splitlines() if file.exists() else []

    def number(self, query: str) -> int:
        if self.url:
            return int(on_server(self.url, query))
        with contextlib.closing(sqlite3.connect(self.folder / "jobs.sqlite3", PATIENCE)) as file:
            return int(file.execute(query).fetchone()[0])


@contextlib.contextmanager
def new_place(database: str = "sqlite") -> Iterator[Place]:
    with contextlib.ExitStack() as cleanup:
        folder, url = Path(cleanup.enter_context(tempfile.TemporaryDirectory())), None
        if database != "sqlite":
            server = os.environ[f"TEST_{database.upper()}_URL"]
            name = f"delayed_job_release_{secrets.token_hex(8)}"
            on_server(server, f"CREATE DATABASE {name}")
            force = " WITH (FORCE)" if database == "postgres" else ""
            cleanup.callback(on_server, server, f"DROP DATABASE {name}{force}")
            url = urlsplit(server)._replace(path=f"/{name}").geturl()
        yield Place(folder, url, cleanup)


def on_server(url: str, sql: str) -> str:
    parts = urlsplit(url)
    if parts.scheme.startswith("postgres"):
        bare = parts._replace(netloc=parts.netloc.replace(f":{parts.password}@", "@")).geturl()
        command = ["psql", "-XqAt", bare, "-c", sql]
    else:
        address = [f"--host={parts.hostname}", f"--port={parts.port or 3306}"]
        user = f"--user={unquote(parts.username or '')}"
        command = ["mariadb", "--no-defaults", "-BN", *address, user, parts.path[1:], "-e", sql]
    passwords = dict.fromkeys(["PGPASSWORD", "MYSQL_PWD"], unquote(parts.password or ""))
    return subprocess.check_output(command, env=os.environ | passwords, text=True)
