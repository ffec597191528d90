"""Every setting of the release keeps its default, and is read from each of its sources."""

import re
from collections.abc import Iterator
from typing import Any

from commands import flags_in
from running import Broken, Place, new_place

# The first that the release takes for a setting, and that is not its default, is used.
VALUES = ["true", "json", "7", "127.0.0.1:7", "mail=7"]
# These would take any text.
OWN_VALUES = {"table_prefix": "app_", "queues": "mail,default", "pool": "mail,default:2"}

SECTIONS = """
queue_weights: { mail: 3 }
except_queues: [video, audio]
commands:
  Resize: { run: [tee, out], queue: images, priority: 1, max_attempts: 2, max_run_time: 5m,
            concurrency: 2, rate: 100/1m, limit_by: customer }
  Short: { run: "true" }
limits:
  Noop: { concurrency: 10, rate: 5/1s, per_key: false }
schedules:
  nightly: { job: Resize, payload: { all: true }, cron: "30 2 * * *", zone: Europe/Berlin,
             queue: night, priority: 3, missed: all }
  poll: { job: Noop, every: 5m, missed: skip, skip_if_unfinished: true }
  seconds: { job: Noop, cron: "*/5 * * * * MON-FRI", missed: once }
"""


def check() -> Iterator[str]:
    with new_place() as place:
        defaults = place.release.json("config")
        values = {key: value_for(place, key, shown["value"]) for key, shown in defaults.items()}
        flags = list(flags_in(place.release.run("config --help")))
    print(f"  {len(values)} settings")
    variables = {f"JOBS_{key.upper()}": value for key, value in values.items()}
    lines = [f'{key}: "{value}"\n' for key, value in values.items()]
    other = {"other.yml": "staging:\n" + "".join(f"  {line}" for line in lines)}

    yield from compare("by default")
    yield from compare("from variables", variables=variables)
    yield from compare("from .env", {".env": "".join(f"{n}={v}\n" for n, v in variables.items())})
    yield from compare("from jobs.yml", {"jobs.yml": "".join(lines)})
    yield from compare("from jobs.yml", {"jobs.yml": SECTIONS})
    yield from compare("from a section", other, "--config other.yml --environment staging")
    yield from compare("from a section", other, "-e staging", {"JOBS_CONFIG": "other.yml"})
    yield from compare("from a section", other, "--config other.yml", {"JOBS_ENV": "staging"})
    for flag in flags:
        if (key := flag.names[0][2:].replace("-", "_")) not in values:
            continue
        for name in flag.names:
            value = "" if flag.form is None else values[key]
            yield from compare(f"from {name}", words=f"{name} {value}")
        for names in re.findall(r"\[env: (.+?)]", flag.help):
            for name in names.split(", "):
                yield from compare(f"from {name}", variables={name: values[key]})
    yield from compare_what_a_program_gets()


def value_for(place: Place, key: str, default: str | None) -> str:
    for value in [OWN_VALUES[key]] if key in OWN_VALUES else VALUES:
        done = place.release.attempt("config", **{f"JOBS_{key.upper()}": value})
        if value != default and done.returncode == 0:
            return value
    raise Broken(f"the release takes none of the values for {key}: add one to settings.py")


def compare(
    source: str,
    files: dict[str, str] | None = None,
    words: str = "",
    variables: dict[str, str] | None = None,
) -> Iterator[str]:
    with new_place() as place:
        for name, text in (files or {}).items():
            place.write(name, text)
        then: dict[str, Any] = place.release.json(f"config {words}", **variables or {})
        try:
            now = place.today.json(f"config {words}", **variables or {})
        except Broken as refusal:
            yield f"settings {source} are refused: {refusal}"
            return
    is_plain = source == "by default"
    given = {key: shown for key, shown in then.items() if is_plain or shown["from"] != "default"}
    if not given:
        yield f"the release took no setting {source}: correct settings.py"
    for key, shown in given.items():
        if any(now.get(key, {}).get(part) != shown[part] for part in shown):
            yield f"{key} {source} was {shown}, and is now {now.get(key)}"


def compare_what_a_program_gets() -> Iterator[str]:
    seen = []
    for side in ("release", "today"):
        with new_place() as place:
            program = getattr(place, side)
            run = '[sh, -c, "env | grep ^JOB_ >> seen; cat >> seen"]'
            place.write("jobs.yml", f"commands: {{Look: {{run: {run}}}}}")
            program.run("batch 'Look {n: [1, a]}'")
            program.run("""enqueue Exec '{argv: [sh, -c, "env | sed s/^/Exec:/ >> exec"]}'""")
            program.run("workoff --allow-exec")
            from_exec = [line for line in place.lines("exec") if line.startswith("Exec:JOB_")]
            seen.append({*place.lines("seen"), *from_exec})
    if not seen[0]:
        yield "the release ran no program: correct settings.py"
    for line in sorted(seen[0] - seen[1]):
        yield f"a job's program no longer gets {line}"
