"""A queue that the release has filled with one of everything, so that no list is empty."""

import contextlib
from collections.abc import Iterator

from running import Place, Process, new_place, wait_until

SETTINGS = """
keep_outcomes: 1h
commands:
  Fail: { run: [sh, -c, "echo no paper >&2; exit 1"], max_attempts: 1 }
  Hold: { run: [sleep, "3600"], queue: held }
schedules:
  yearly: { job: Noop, cron: "0 0 1 1 *", queue: idle }
"""
SUCCEEDED, FAILED, READY, SCHEDULED = 1, 2, 3, 4
BATCH = 1
MIGRATION = "2"


@contextlib.contextmanager
def sample() -> Iterator[Place]:
    with new_place() as place:
        place.write("jobs.yml", SETTINGS)
        place.write("payloads.jsonl", '{"n": 1}\n')
        place.write("migrations/1_make/up.sql", "CREATE TABLE items (id bigint PRIMARY KEY)")
        place.write("migrations/2_fail.async/up.sql", "DELETE FROM missing")
        place.write("migrations/2_fail.async/down.sql", "SELECT 1")
        for line in [
            "install",
            "enqueue Noop",
            "enqueue Fail '{n: 1}'",
            "enqueue Noop --queue idle --unique one",
            "enqueue Noop --queue mail --in 10h",
            "batch Noop Noop --queue idle --description Spring",
            "migrate",
            "workoff --queues default --max-attempts 1",
            "pause mail",
        ]:
            place.release.run(line)
        yield place


def busy_worker(place: Place) -> Process:
    """One of the release's workers, which holds a job."""
    place.release.run("enqueue Hold")
    worker = place.release.start("work --queues held --grace 0")
    wait_until("a job runs", lambda: place.release.json("stats")["running"])
    return worker
