"""How soon each fault is raised, what a healthy day raises, and how well idents are read."""

import argparse
import os
import random
import string
from collections import Counter

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from edgevor.sources.simulator.morse import marks
from tests.benchmarks.markdown import table
from tests.support.faults import FAULTS, monitored, raised

HEALTHY = (
    "cn0=50&fade_db=3.5&fade_hz=0.25&walk_hz=0.3&clock_ppm=30&carrier_drift_hz_s=0.002&rate=48k"
)
MOST_REPEATS = 12


def delays(arguments):
    rows = []
    for title, fault in FAULTS.items():
        onsets_s = [random.Random(seed).uniform(20, 30) for seed in range(arguments.trials)]
        trials = [raised(fault, round(at_s, 2), seed) for seed, at_s in enumerate(onsets_s)]
        delays_s = [trial.pop(fault.alarm, np.inf) for trial in trials]
        others = Counter(name for trial in trials for name in trial)
        also = ", ".join(f"`{name}` in {count}" for name, count in others.items())
        figures = f"{np.median(delays_s):.1f}", f"{max(delays_s):.1f}"
        rows.append((title, f"`{fault.alarm}`", *figures, also))
    return table(["Fault", "Alarm", "Median s", "Longest s", "Also raised"], rows)


def day(arguments):
    conditions, alarms, idents = Counter(), Counter(), set()
    for record in monitored(f"{HEALTHY}&seed={arguments.seed}", arguments.hours * 3600):
        if record.type == "bearing":
            conditions[record.condition] += 1
            idents.add(record.ident)
        elif record.state == "raised":
            alarms[record.alarm] += 1
            print(f"{record.elapsed_s} s: {record.message}", flush=True)
    row = [
        f"{arguments.hours:g}",
        *(
            ", ".join(f"{n} {name}" for name, n in each.items()) or 0
            for each in (alarms, conditions)
        ),
        ", ".join(sorted(filter(None, idents))),
    ]
    return table(["Hours", "Alarms and warnings", "Records", "Idents read"], [row])


def repeats_to_read(cn0_dbhz, wpm, seed):
    """How many idents are sent until the first is reported, and whether it is the right one."""
    draw = random.Random(seed + wpm)
    text = "".join(draw.choices(string.ascii_uppercase, k=3))
    period_s = max(10.0, marks(text)[-1][1] * 1.2 / wpm + 4)
    keys = (
        f"cn0={cn0_dbhz}&seed={seed}&transmitter_seed={seed}&ident={text}&ident_wpm={wpm}"
        f"&ident_hz={draw.uniform(970, 1070)}&ident_start_s=3&ident_period_s={period_s}"
    )
    for record in monitored(keys, 3 + MOST_REPEATS * period_s, expected={}):
        if record.type == "bearing" and record.ident:
            return 1 + (record.elapsed_s - record.ident_age_s - 3) // period_s, record.ident == text
    return np.inf, True


def idents(arguments):
    speeds, rows = (5, 7, 15), []
    for cn0_dbhz in (42, 46, 50, 62):
        cells, wrong = [], 0
        for wpm in speeds:
            trials = [repeats_to_read(cn0_dbhz, wpm, seed) for seed in range(arguments.trials)]
            counts = sorted(count for count, _ in trials)
            wrong += sum(not is_right for _, is_right in trials)
            most = f"{counts[-1]:.0f}" if counts[-1] < np.inf else f"over {MOST_REPEATS}"
            cells.append(f"{counts[len(counts) // 2]:.0f} ({most})")
        rows.append((cn0_dbhz, *cells, f"{wrong} of {len(speeds) * arguments.trials}"))
    return table(["dB-Hz", *(f"{wpm} words a minute" for wpm in speeds), "Wrong"], rows)


def main():
    tables = {"delays": delays, "idents": idents, "day": day}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", choices=tables, help="all, if left out")
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--hours", type=float, default=24.0)
    parser.add_argument("--seed", type=int, default=0, help="of the day")
    arguments = parser.parse_args()
    for name in [arguments.table] if arguments.table else tables:
        print(tables[name](arguments), flush=True)


if __name__ == "__main__":
    main()
