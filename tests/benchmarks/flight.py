"""What a flight's report finds of what was planted, and what the report costs.

Every flight is simulated at 54.8 dB-Hz, logged by the daemon, and read by `edgevor flight`.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from edgevor.records import difference_deg
from tests.benchmarks.markdown import table
from tests.benchmarks.usage import measure
from tests.support.flights import echo_beat_hz, echo_swing_deg, logger_command
from tests.support.process import EDGEVOR, edgevor, json_lines

PAPER_S = 5300


def logged(folder, keys, duration_s, mode="airborne"):
    state = Path(tempfile.mkdtemp(dir=folder))
    subprocess.run(logger_command(state, keys, duration_s, mode), check=True, capture_output=True)
    return state


def summary(*args):
    result = edgevor("flight", *args, "--json", timeout_s=600)
    assert result.returncode == 0, result.stderr
    return json_lines(result.stdout.splitlines()[-1])[0]


def spread(values, digits=2):
    return f"{min(values):.{digits}f}° to {max(values):.{digits}f}°"


def structure(folder):
    """An arc from 300° to 060° at 10 km, five times with a locked and a walking subcarrier."""
    arc = "motion=orbit&distance=10000&speed=60&bearing=300&misalignment=0.7&bend=1.2,0,10"
    for name, walk_hz in (("locked", 0), ("walking", 0.3)):
        found = [
            summary(logged(folder, f"{arc}&walk_hz={walk_hz}&seed={seed}", 350))
            for seed in range(5)
        ]
        yield f"Alignment, {name}", "0.7°", spread([each["alignment_deg"] for each in found])
        yield f"Bend, {name}", "1.2°", spread([each["bend_max_deg"] for each in found])


def phases(folder):
    """The paper's profile: 1500 s inbound, then 24 sides at 25 km."""
    wander = "phase_wander_deg=0.5&walk_wander_hz=0.01"
    air = logged(folder, f"motion=paper&{wander}", PAPER_S)
    ground = logged(folder, f"distance=400&seed=1&{wander}", PAPER_S, "ground")
    for name, args in (
        ("locked clocks", [logged(folder, "motion=paper", PAPER_S)]),
        ("wandering transmitter", [air]),
        ("the same with `--ground`", [air, "--ground", ground]),
    ):
        residual_deg = summary(*args)["phase_residual_deg"]
        yield f"Divided phase less retardation, {name}", "0", f"{residual_deg:.4f}° RMS"


def echo(folder):
    """An echo of 0.1 from 2.5 km out on radial 140°, passed on an orbit at 15 km."""
    keys = "motion=orbit&distance=15000&speed=50&bearing=100&echo=0.1,140,2500"
    line = summary(logged(folder, keys, 420))["lines"][0]
    apart_deg = np.linspace(0, 40, 4001)
    swing_deg = echo_swing_deg(0.1, apart_deg)
    found_deg = abs(difference_deg(line["radial_deg"], 140))
    yield "Echo's largest swing", f"{swing_deg.max():.2f}°", f"{line['amplitude_deg']:.2f}°"
    yield "Its angle from the turbine", f"{apart_deg[swing_deg.argmax()]:.1f}°", f"{found_deg:.1f}°"
    beat_hz = echo_beat_hz(found_deg, 2500, 15000, 50)
    yield "Its frequency there", f"{beat_hz:.2f} Hz", f"{line['frequency_hz']:.2f} Hz"


def cost(folder):
    """Two hours at ten records a second, to HTML, CSV and GeoJSON."""
    state = logged(folder, "motion=paper&misalignment=0.7&echo=0.1,140,2500", 7200)
    report = folder / "report.html"
    used = measure([*EDGEVOR, "flight", state, "--out", report])
    cost = f"{used.wall_s:.1f} s ({used.cpu_s:.1f} s of CPU), {used.peak_mb:.0f} MB"
    yield "Report of two hours", "", f"{cost}; the HTML is {report.stat().st_size / 1e6:.1f} MB"


PARTS = {part.__name__: part for part in (structure, phases, echo, cost)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    names = parser.parse_args().parts or list(PARTS)
    if unknown := set(names) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    with tempfile.TemporaryDirectory() as folder:
        rows = [row for name in names for row in PARTS[name](Path(folder))]
    print(table(["Quantity", "Planted or predicted", "Found"], rows))


if __name__ == "__main__":
    main()
