"""`make demo-flight`: a simulated flight and its ground station, logged and reported."""

import argparse
import subprocess
import tempfile
from pathlib import Path

from tests.support.flights import PLACED, logger_command
from tests.support.process import EDGEVOR

DURATION_S = 1260
TRANSMITTER = "misalignment=0.7&bend=1.2,310,14&phase_wander_deg=0.5&bearing_wander_deg=0.1"
# Inbound, then once round 24 straight sides, past a turbine, and through a loss of signal.
PATH = (
    "motion=paper&bearing=215&approach=200&distance=10000&speed=60&echo=0.2,80,1800"
    "&at=1100&on=false&at=1112&on=true"
)


def picture(report, path):
    from tests.support.browser import Visit, chromium

    with chromium() as browser:
        page = Visit(
            browser, report.resolve().as_uri(), viewport={"width": 960, "height": 900}
        ).page
        bottom = page.locator("figure").first.bounding_box()
        clip = {"x": 0, "y": 0, "width": 960, "height": bottom["y"] + bottom["height"] + 12}
        page.screenshot(path=path, full_page=True, clip=clip)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("build/demo-flight/report.html"))
    parser.add_argument("--picture", type=Path, help="also save the report's head as a PNG")
    arguments = parser.parse_args()
    arguments.out.parent.mkdir(parents=True, exist_ok=True)

    print(f"Simulating {DURATION_S // 60} minutes in the air and on the ground.", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        air, ground = Path(folder, "aircraft"), Path(folder, "ground")
        commands = [
            logger_command(air, f"{TRANSMITTER}&{PATH}", DURATION_S),
            logger_command(
                ground, f"{TRANSMITTER}&distance=400&cn0=72&seed=1", DURATION_S, "ground"
            ),
        ]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        for run in [subprocess.Popen(command, **quiet) for command in commands]:
            _, log = run.communicate()
            if run.returncode:
                raise SystemExit(log)
        report = [*EDGEVOR, "flight", air, "--ground", ground, *PLACED, "--out", arguments.out]
        if status := subprocess.run(report).returncode:
            raise SystemExit(status)
    print("\nPlanted: alignment +0.7° wandering by 0.1°, a 1.2° bend at 310°, a turbine at 080°.")
    print(f"Open {arguments.out.resolve().as_uri()}")
    if arguments.picture:
        picture(arguments.out, arguments.picture)


if __name__ == "__main__":
    main()
