"""A file of benchmark results, a JSON line for each run, so that a benchmark can be resumed."""

import argparse
import json
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

FORMAT = 1
Record = dict[str, Any]
Job = tuple[str, str, int]
"""A problem, a method and a seed."""
PEER_RECORDS = Path(__file__).parent / "peers.jsonl"


def read_records(path: Path) -> dict[Job, Record]:
    """The finished runs. A line that an interruption cut short is passed over."""
    records = {}
    for line in path.read_text().splitlines() if path.exists() else ():
        try:
            record = json.loads(line)
        except json.JSONDecodeError:
            continue
        if record.get("format") != FORMAT:
            raise SystemExit(f"{path} is not a results file of format {FORMAT}. Name another.")
        records[record["problem"], record["method"], record["seed"]] = record
    return records


def run_missing(path: Path, jobs: Iterable[Job], run: Callable[[str, str, int], Record]) -> None:
    """Run each job that the file lacks, and append its record with the CPU time that it took."""
    done = read_records(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    for problem, method, seed in (job for job in jobs if job not in done):
        start = time.process_time()
        record = run(problem, method, seed)
        seconds = round(time.process_time() - start, 2)
        head = {"format": FORMAT, "problem": problem, "method": method, "seed": seed}
        with path.open("a") as file:
            file.write("\n" + json.dumps(head | {"seconds": seconds} | record))
        print(f"{problem} {method} seed {seed}: {seconds} s", flush=True)


def add_record_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--peers", type=Path, default=PEER_RECORDS, help="the peers' stored runs")
    parser.add_argument("--report", action="store_true", help="run nothing; show what is stored")


def gather(
    arguments: argparse.Namespace,
    jobs: Sequence[Job],
    run: Callable[[str, str, int], Record],
    peers: Collection[str],
) -> dict[Job, Record]:
    """Run what is missing. Peers' records are kept apart, as no change of ours outdates them."""
    if not arguments.report:
        run_missing(arguments.results, [job for job in jobs if job[1] not in peers], run)
        run_missing(arguments.peers, [job for job in jobs if job[1] in peers], run)
    return read_records(arguments.results) | read_records(arguments.peers)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """A table in Markdown, ready for the docs."""
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")
