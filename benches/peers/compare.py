#!/usr/bin/env python3
"""Builds the peers, runs them in turn on throwaway servers, and prints medians and ratios."""

import argparse
import re
import statistics
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import report
from peers import PEERS, WORKLOADS, Peer, build
from stores import started
from workloads import Figures, Run


def measure(peers: list[Peer], workloads: list[str], rounds: int) -> report.Results:
    runs: list[list[Figures]] = [[] for _ in peers]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o711)  # under root, the servers run as `nobody`
        kinds = {peer.store for peer in peers}
        stores = {kind: stack.enter_context(started(kind, folder)) for kind in kinds}
        for workload in workloads:
            for _ in range(rounds):
                for peer, its_runs in zip(peers, runs, strict=True):
                    if workload in peer.workloads:
                        its_runs.append(Run(peer, stores[peer.store]).measure(workload))
                        figures = {name: report.shown(n) for name, n in its_runs[-1].items()}
                        print(peer.name, peer.store, figures, file=sys.stderr)
    return [(peer, medians(its_runs)) for peer, its_runs in zip(peers, runs, strict=True)]


def medians(runs: list[Figures]) -> Figures:
    columns = [column for column in report.COLUMNS if any(column in run for run in runs)]
    return {name: statistics.median(run[name] for run in runs if name in run) for name in columns}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", default="", help="a regular expression for 'NAME STORE'")
    parser.add_argument("--workloads", nargs="+", choices=WORKLOADS, default=WORKLOADS)
    parser.add_argument("--chart", type=Path, help="write the mix's drain rates here, as SVG")
    args = parser.parse_args()

    build()
    peers = [peer for peer in PEERS if re.search(args.only, f"{peer.name} {peer.store}")]
    results = measure(peers, args.workloads, args.rounds)
    print(report.table(results), report.ratios(results), sep="\n\n")
    if args.chart:
        args.chart.write_text(report.chart(results))


if __name__ == "__main__":
    main()
