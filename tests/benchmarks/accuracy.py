"""Measure the receiver against its accuracy targets. Exits with 1 if any is missed."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.benchmarks.markdown import number, table
from tests.support.figures_of_merit import RECORDINGS, recorded
from tests.support.targets import TABLES, seeds

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "recordings"


def measure(name, row, scale):
    """The row's figures, and the CPU time that they took."""
    start_s = time.process_time()
    if name == "recordings":
        figures = list(recorded(FOLDER, row))
    else:
        count, rows = TABLES[name]
        figures = list(rows[row](seeds(row, max(1, round(count * scale)))))
    return figures, time.process_time() - start_s


def render(results):
    """One table. A target that all rows share goes in the heading, and a miss is in bold."""
    targets = {}
    for figures in results.values():
        for figure in figures:
            targets.setdefault(figure.name, set()).add(figure.target)

    def cell(figure):
        text = number(figure.value) if figure.met else f"**{number(figure.value)} MISSED**"
        return (
            f"{text} ({figure.target})" if len(targets[figure.name]) > 1 and figure.target else text
        )

    header = [
        f"{name} ({min(each)})" if len(each) == 1 and min(each) else name
        for name, each in targets.items()
    ]
    rows = []
    for row, figures in results.items():
        cells = {figure.name: cell(figure) for figure in figures}
        rows.append([row, *(cells.get(name, "") for name in targets)])
    return table(["Case", *header], rows)


def main():
    rows = {name: list(rows) for name, (_, rows) in TABLES.items()}
    rows["recordings"] = list(RECORDINGS)
    parser = argparse.ArgumentParser(prog="make accuracy ARGS=", description=__doc__)
    parser.add_argument("only", nargs="*", metavar="TABLE[:TEXT]", help=", ".join(rows))
    parser.add_argument("--scale", type=float, default=1.0, help="times the usual count of seeds")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()

    chosen = {}
    for name, _, text in (each.partition(":") for each in options.only or rows):
        found = [row for row in rows.get(name, ()) if text.lower() in row.lower()]
        if not found:
            parser.error(f"no row matches {name}:{text}. The tables are {', '.join(rows)}.")
        chosen.setdefault(name, []).extend(found)
    if not FOLDER.is_dir() and chosen.pop("recordings", None):
        print("Leaving out the real recordings: they are not at ../shared/recordings.\n")

    missed = cpu_s = 0
    with ProcessPoolExecutor(options.jobs) as pool:
        pending = {
            name: {row: pool.submit(measure, name, row, options.scale) for row in found}
            for name, found in chosen.items()
        }
        for name, futures in pending.items():
            results = {row: future.result()[0] for row, future in futures.items()}
            cpu_s += sum(future.result()[1] for future in futures.values())
            missed += sum(not figure.met for figures in results.values() for figure in figures)
            count = (
                f", {max(1, round(TABLES[name][0] * options.scale))} seeds"
                if name in TABLES
                else ""
            )
            print(f"### {name}{count}\n\n{render(results)}", flush=True)
    print(f"{missed} targets missed, in {cpu_s:.0f} s of CPU.")
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
