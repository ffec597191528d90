"""Runs the parts of bin/check-release. Each gives what it found broken."""

import signal
import subprocess
import sys

import api
import commands
import dashboard
import fleet
import settings
from builds import COMMIT
from running import Broken

PARTS = {
    "api": api.check,
    "commands": commands.check,
    "settings": settings.check,
    "dashboard": dashboard.check,
    "fleet": fleet.check,
}


def main(chosen: list[str]) -> None:
    if unknown := set(chosen) - set(PARTS):
        raise SystemExit(f"There is no part {min(unknown)}: choose among {', '.join(PARTS)}")
    # Leave by an exception, so that the workers are stopped and the databases dropped.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    failed = set()
    for name in chosen or PARTS:
        print(f"Checking: {name}")
        try:
            for fault in PARTS[name]():
                print(f"BROKEN: {fault}")
                failed.add(name)
        except (Broken, subprocess.CalledProcessError) as fault:
            print(f"BROKEN: {fault}")
            failed.add(name)
    if failed:
        raise SystemExit(f"This checkout breaks release {COMMIT[:7]}: {', '.join(sorted(failed))}")
    print(f"Nothing that was checked breaks release {COMMIT[:7]}")


if __name__ == "__main__":
    main(sys.argv[1:])
