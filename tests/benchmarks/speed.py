"""edgevor beside its peers and against its targets. Run it on a quiet machine."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import compileall
import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.io import wavfile
from scipy.signal import resample_poly

import edgevor
from edgevor.records import difference_deg
from edgevor.sources.simulator import Scenario, Simulator
from tests.benchmarks.live import SOURCES, WARM_UP_S, run_live
from tests.benchmarks.markdown import number, table
from tests.benchmarks.peers import OFFSET_HZ, RATE_HZ, am_audio
from tests.benchmarks.usage import least, measure
from tests.support import librtlsdr
from tests.support.mosquitto import Mosquitto
from tests.support.process import EDGEVOR, free_port, json_lines

PYTHON_VOR = "python-vor==0.0.5"
FREQUENCIES_MHZ = (117.45, 116.8, 117.1, 117.9)
SCENARIO = Scenario(
    rate_hz=RATE_HZ, center_hz=117.45e6 - OFFSET_HZ, sample_format="cu8", carrier_offset_hz=40.0
)
TUNING = ["--center", SCENARIO.center_hz, "--rate", RATE_HZ]
ONE = ["--frequency", FREQUENCIES_MHZ[0], "--expect-bearing", 123, "--expect-ident", "BMN"]
FOUR = [flag for mhz in FREQUENCIES_MHZ for flag in ("--frequency", mhz, *ONE[2:])]
PEERS = [sys.executable, "-m", "tests.benchmarks.peers"]
PARTS = ("peers", "start", "errors", "live", "memory")


def decode(path, *flags):
    return [*EDGEVOR, "decode", path, "--format", "cu8", *TUNING, "--json", *flags], {}


class Bench:
    def __init__(self, folder, options):
        self.folder, self.options = folder, options
        self.targets = []

    def judge(self, what, value, most):
        self.targets.append([what, number(value), most, "met" if value <= most else "**missed**"])

    def write(self, name, scenario, duration_s):
        path = self.folder / f"{name}.cu8"
        with path.open("wb") as file:
            file.writelines(block.samples for block in Simulator(scenario, duration_s))
        return path

    @cached_property
    def files(self):
        """One second, and the full length, of four beacons."""
        others = tuple(Scenario(frequency_hz=mhz * 1e6) for mhz in FREQUENCIES_MHZ[1:])
        scenario = replace(SCENARIO, others=others, speech_depth=0.3)
        return self.write("short", scenario, 1), self.write("long", scenario, self.options.seconds)

    @cached_property
    def library(self):
        return librtlsdr.build(self.folder / "library")

    @cached_property
    def python_vor(self):
        """Its variables. It pins its own NumPy and SciPy, so it is kept out of our environment."""
        target = self.folder / "python-vor"
        pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", target, PYTHON_VOR]
        if subprocess.run(pip, capture_output=True).returncode:
            print(f"Leaving out {PYTHON_VOR}: pip could not install it.\n")
            return None
        return {"PYTHONPATH": str(target)}

    def wavs(self, path):
        """python-vor reads one second of AM audio from a file."""
        for second, audio in enumerate(am_audio(path)):
            wav = path.with_suffix(f".{second}.wav")
            wavfile.write(wav, 48_000, resample_poly(audio - audio.mean(), 24, 25))
            yield wav

    def receivers(self, path):
        jobs = {"edgevor": decode(path, *ONE)}
        if self.options.vortrack:
            dongle = librtlsdr.StandIn(self.library, file=path, exit_at_end=True, speed=0)
            command = [self.options.vortrack, "-l", 1, FREQUENCIES_MHZ[0]]
            jobs["vortrack"] = command, dongle.variables
        jobs["Plain SciPy"] = [*PEERS, "scipy", path], {}
        if self.python_vor:
            jobs["python-vor, from audio"] = (
                [*PEERS, "python-vor", *self.wavs(path)],
                self.python_vor,
            )
        return jobs

    def costs(self, jobs_for):
        """For each job: CPU a second with start-up apart, its start-up, and its peak memory."""
        short, long = (jobs_for(path) for path in self.files)
        jobs = {(name, each is long): each[name] for name in short for each in (short, long)}
        used = least(jobs, self.options.repeats)
        return {
            name: (
                (used[name, True].cpu_s - used[name, False].cpu_s) / (self.options.seconds - 1),
                used[name, False].wall_s,
                used[name, True].peak_mb,
            )
            for name in short
        }

    def peers(self):
        costs = self.costs(
            lambda path: {
                "edgevor, four beacons": decode(path, *FOUR),
                **self.receivers(path),
                "The floor": ([*PEERS, "floor", path], {}),
            }
        )
        one = costs["edgevor"][0]
        if "vortrack" in costs:
            self.judge("CPU for one beacon, over vortrack's", one / costs["vortrack"][0], 1)
        self.judge("CPU for four beacons, over one", costs["edgevor, four beacons"][0] / one, 2.5)
        return table(
            ["Program", "CPU, ms a second", "Over edgevor's", "One-second file, s", "Peak, MB"],
            [
                [name, number(1e3 * cpu), f"{cpu / one:.2f}", f"{start_s:.2f}", f"{peak_mb:.0f}"]
                for name, (cpu, start_s, peak_mb) in costs.items()
            ],
        )

    def start(self):
        used = least(
            {
                '`python -c "import numpy"`': ([sys.executable, "-c", "import numpy"], {}),
                "`edgevor --help`": ([*EDGEVOR, "--help"], {}),
                "`decode` of one second": decode(self.write("second", SCENARIO, 1), *ONE),
            },
            3 * self.options.repeats,
        )
        unit, *ours = used.items()
        for (name, usage), most in zip(ours, (2, 5), strict=True):
            self.judge(f"{name}, over importing NumPy", usage.wall_s / unit[1].wall_s, most)
        rows = [[name, f"{1e3 * u.wall_s:.0f}", f"{1e3 * u.cpu_s:.0f}"] for name, u in used.items()]
        return table(["Command", "Wall, ms", "CPU, ms"], rows)

    def errors(self):
        """RMS error of 1 s bearings from the third on.

        python-vor asks to be calibrated on a known bearing, which the strongest file does.
        """
        levels_dbhz, rows, offsets_deg = (70, 54.8, 46, 38), {}, {}
        for seed, cn0_dbhz in enumerate(levels_dbhz):
            scenario = replace(SCENARIO, cn0_dbhz=cn0_dbhz, seed=seed)
            path = self.write("errors", scenario, self.options.seconds)
            for name, job in self.receivers(path).items():
                output = measure(*job).output
                if name == "edgevor":
                    bearings = [record["bearing_deg"] for record in json_lines(output, "bearing")]
                else:
                    bearings = output.split()
                errors_deg = difference_deg(np.array(bearings[2:], float), scenario.bearing_deg)
                if name.startswith("python-vor"):
                    offset_deg = offsets_deg.setdefault(name, np.mean(errors_deg))
                    errors_deg = difference_deg(errors_deg, offset_deg)
                    name += f", less {offset_deg:.1f}°"
                rows.setdefault(name, [name]).append(f"{number(np.sqrt(np.mean(errors_deg**2)))}°")
        return table(["Program", *(f"{level:g} dB-Hz" for level in levels_dbhz)], rows.values())

    def live(self):
        intervals = {1: "1", 10: "0.1", 30: "1/30"}
        decoding = self.costs(
            lambda path: {n: decode(path, *ONE, "--interval", s) for n, s in intervals.items()}
        )
        path = self.files[1]
        dongle = librtlsdr.StandIn(self.library, file=path)
        duration_s = self.options.seconds - WARM_UP_S - 5
        rows, runs = [], []
        for source, per_s in (*((source, 1) for source in SOURCES), ("Dongle", 10), ("Dongle", 30)):
            flags = [*ONE, *TUNING, "--interval", intervals[per_s]]
            runs.append(run := run_live(path, flags, duration_s, source, dongle))
            ratio = run.cpu_s_per_s / decoding[per_s][0]
            if per_s == 1:
                self.judge(f"The daemon's CPU over `decode`'s: {source.lower()}", ratio, 3)
            cpus_ms = (number(1e3 * cpu) for cpu in (decoding[per_s][0], run.cpu_s_per_s))
            delays_ms = (
                f"{1e3 * np.percentile(run.delays_s, share):.0f}" if len(run.delays_s) else ""
                for share in (50, 99)
            )
            rows.append([source, per_s, *cpus_ms, f"{ratio:.2f}", f"{run.peak_mb:.0f}", *delays_ms])
        self.judge("The daemon's peak, MB", max(run.peak_mb for run in runs), 120)
        worst_s = max(np.percentile(run.delays_s, 99) for run in runs if len(run.delays_s))
        self.judge("Last sample to the broker, 99th percentile, ms", 1e3 * worst_s, 250)
        header = ["Source", "Records a second", "`decode`, ms a second", "Daemon, ms a second"]
        return table([*header, "Ratio", "Peak, MB", "Median delay, ms", "99%, ms"], rows)

    def memory(self):
        rows = []
        with Mosquitto(self.folder / "broker") as broker:
            for duration_s in (600, 6000):
                command = [*EDGEVOR, "run", "--source", "sim:", "--speed", 0, *ONE]
                command += ["--duration", duration_s, "--state-dir", self.folder / f"{duration_s}"]
                command += ["--mqtt", broker.url, "--http", f"127.0.0.1:{free_port()}"]
                rows.append((duration_s, measure(command).peak_mb))
        self.judge("The daemon's peak at ten times the length", rows[1][1] / rows[0][1], 1.05)
        return table(["Signal, s", "Peak, MB"], [(s, f"{mb:.1f}") for s, mb in rows])


def main():
    parser = argparse.ArgumentParser(prog="make bench ARGS=", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--vortrack", type=Path, help="a binary linked to a shared librtlsdr")
    parser.add_argument("--seconds", type=int, default=60, help="of signal in each file")
    parser.add_argument("--repeats", type=int, default=3, help="the least time of these counts")
    options = parser.parse_args()
    if not set(options.parts) <= set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    if options.seconds < 15 or options.repeats < 1:
        parser.error("it takes at least 15 seconds and 1 repeat")
    if options.vortrack is None:
        print('Leaving out vortrack: give ARGS="--vortrack PATH".\n')
    elif not os.access(options.vortrack, os.X_OK):
        parser.error(f"{options.vortrack} is not a program")
    else:
        options.vortrack = options.vortrack.resolve()

    compileall.compile_dir(Path(edgevor.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), options)
        for part in options.parts or PARTS:
            print(f"### {part}\n\n{getattr(bench, part)()}", flush=True)
    print(f"### targets\n\n{table(['What', 'Measured', 'At most', ''], bench.targets)}")


if __name__ == "__main__":
    main()
