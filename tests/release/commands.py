"""Every command and flag in the release's help works, and every key of its JSON is there."""

import json
import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass

from running import Place, Program, new_place
from sample import BATCH, FAILED, MIGRATION, READY, SUCCEEDED, busy_worker, sample

# What the help cannot tell: the arguments that a command needs, and a flag's company.
ARGUMENTS = {
    "enqueue": "Noop",
    "batch": "Noop",
    "show": str(FAILED),
    "retry": str(FAILED),
    "cancel": str(FAILED),
    "delete": str(FAILED),
    "pause": "idle",
    "resume": "mail",
    "schedules run": "yearly",
    "migrations skip": MIGRATION,
    "migrations wait": "1",
    "completions": "bash",
    "check": "1h",
}
COMPANY = {"--until-started": "--unique key", "--debounce": "--unique key"}
VALUES = {
    "--state": "failed",
    "--from": "payloads.jsonl",
    "--dir": "migrations",
    "--at": "2040-01-02T03:04:05Z",
    "--on-success": "Noop",
    "--on-end": "Noop",
    "--in-batch": str(BATCH),
}
# These run for long, or need a worker. Here their flags are only parsed.
ONLY_PARSED = {"work", "run", "start", "stop", "restart", "status", "web", "health", "bench"}
ONLY_PARSED_FLAGS = {"--watch", "-w", "--inline"}

# What the help hides, and Delayed::Job's order of words.
UNLISTED = [
    "--version",
    "help enqueue",
    "work-off --queue none",
    "--queues=none --exit-on-complete --number_of_workers 1 --daemon-options=-x run",
    "enqueue Noop '{n: 1}'",
    f"why {READY}",
    f"batches {BATCH}",
    f"migrations retry {MIGRATION}",
    *(f"completions {shell}" for shell in ["elvish", "fish", "powershell", "zsh"]),
    *(f"stats --database-url {form}jobs.sqlite3" for form in ["sqlite:", "sqlite://", "sqlite3:"]),
]


@dataclass(frozen=True)
class Flag:
    names: list[str]
    # As in `N` or `DURATION`. None for a switch.
    form: str | None
    is_setting: bool
    help: str


def flags_in(text: str) -> Iterator[Flag]:
    for heading, body in re.findall(r"(?m)^(\w+):\n((?:  .*\n?)+)", text):
        for entry in re.split(r"(?m)^ {2,6}(?=-)", body)[1:]:
            found = re.match(r"(?:(-\w), )?(--[\w-]+)(?: <(.+?)>)?", entry)
            if found and found[2] not in ("--help", "--version"):
                names = [name for name in found.group(2, 1) if name]
                yield Flag(names, found[3], heading != "Options", " ".join(entry.split()))


def tree(release: Program, command: str = "") -> Iterator[tuple[str, list[Flag]]]:
    text = release.run(f"{command} --help")
    if command:
        yield command, list(flags_in(text))
    for listing in re.findall(r"(?m)^Commands:\n((?:  .*\n)+)", text):
        for name in re.findall(r"(?m)^  (?!help )(\S+)", listing):
            yield from tree(release, f"{command} {name}".strip())


def check() -> Iterator[str]:
    with sample() as place:
        commands = dict(tree(place.release))
        count = sum(map(len, commands.values()))
        print(f"  {len(commands)} commands with {count} flags")
        calls = [call for command, flags in commands.items() for call in calls_of(command, flags)]
        for line in calls + UNLISTED:
            yield from compare(place, line)
        place.today.run("install")
        yield from compare_exits(place)
        has_json = [name for name, all in commands.items() if ["--json"] in (f.names for f in all)]
        yield from compare_json(place, has_json)
    yield from check_daemon()


def calls_of(command: str, flags: list[Flag]) -> Iterator[str]:
    def given(flag: Flag, name: str) -> str:
        value = "" if flag.form is None else VALUES.get(name, "1")
        return f"{name} {value} {COMPANY.get(name, '')}"

    call = f"{command} {ARGUMENTS.get(command, '')}"
    yield f"{call} --help" if command in ONLY_PARSED else call
    parsed = []
    for flag in flags:
        for name in flag.names:
            # What a setting's flag does is for settings.py.
            if flag.is_setting or command in ONLY_PARSED or name in ONLY_PARSED_FLAGS:
                parsed.append((name, given(flag, name)))
            else:
                yield f"{call} {given(flag, name)}"
    # A flag may not come twice, so the short names have a call of their own.
    for is_long in (True, False):
        words = [words for name, words in parsed if name.startswith("--") == is_long]
        yield f"{call} {' '.join(words)} --help"


def compare(original: Place, line: str) -> Iterator[str]:
    """Today's goes first, since the release's run is only needed to tell whose fault it is."""
    line = " ".join(line.split())
    for side in ("today", "release"):
        with new_place() as place:
            shutil.copytree(original.folder, place.folder, dirs_exist_ok=True)
            program = Program(side, place)
            if not line.endswith("--help"):
                program.run("install")
            done = program.attempt(line)
        if done.returncode == 0:
            return
        whose = "today" if side == "today" else "on the release too, so it needs a better example"
        yield f"`{line}` fails {whose}: {done.stderr.strip()[-500:]}"


def compare_exits(place: Place) -> Iterator[str]:
    for line in ["health", "status", "check 0", "show 999", "list --state odd", "odd", "delete"]:
        then, now = (program.attempt(line).returncode for program in (place.release, place.today))
        if now != then:
            yield f"`{line}` exited {then}, and now exits {now}"


def keys(value: object, path: str = "") -> Iterator[tuple[str, str]]:
    """Each place in the JSON, with the type that it has. Null may stand for any."""
    yield path, "null" if value is None else type(value).__name__
    if isinstance(value, dict):
        for key, item in value.items():
            yield from keys(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from keys(item, f"{path}[]")


def lost_keys(what: str, then: object, now: object) -> Iterator[str]:
    found = set(keys(now))
    paths = {path for path, _ in found}
    if not then:
        yield f"{what} is empty on the release: add to sample.py"
    for path, kind in sorted(set(keys(then)) - found):
        if path not in paths:
            yield f"{what} has lost the key {path}"
        elif kind != "null":
            yield f"{what} no longer has a {kind} at {path}"


def compare_json(place: Place, commands: list[str]) -> Iterator[str]:
    worker = busy_worker(place)
    arguments = ARGUMENTS | {"bench": "--jobs 10"}
    lines = [f"{command} {arguments.get(command, '')}".strip() for command in commands]
    print(f"  the JSON of {', '.join(commands)}, and of the log")
    for line in [*lines, f"show {SUCCEEDED}", f"why {READY}"]:
        yield from lost_keys(f"`{line} --json`", place.release.json(line), place.today.json(line))
    place.today.run("health")
    place.today.run("health --any-host")
    worker.stop()

    def log(program: Program) -> list[object]:
        program.run("enqueue Fail --queue logged")
        done = program.attempt("workoff --queues logged --log-format json")
        return list(map(json.loads, done.stderr.splitlines()))

    yield from lost_keys("the JSON log", log(place.release), log(place.today))


def check_daemon() -> Iterator[str]:
    """An upgrade, or a rollback, restarts what the other side's binary has started."""
    with new_place() as place:
        place.today.run("install")
        for program in (place.release, place.today):
            place.cleanup.callback(program.attempt, "stop --force")
        place.release.run("-n 2 start")
        for program in (place.today, place.release):
            before = program.run("status")
            program.run("restart -n 2")
            after = program.run("status")
            if len(set(re.findall(r"pid \d+", before + after))) != 4:
                yield f"`restart` of {program.side} did not replace both workers: {before} {after}"
        place.today.run("stop")
        if place.release.json("stats")["workers"]:
            yield "`stop` left one of the release's workers"
