"""What a command costs."""

import contextlib
import os
import re
import subprocess
import tempfile
import threading
import time
from pathlib import Path
from typing import NamedTuple

import psutil


class Usage(NamedTuple):
    cpu_s: float
    wall_s: float
    peak_mb: float
    output: str


def peak_mb(pid):
    """Of the process and its children. `ru_maxrss` would count the parent from before the exec."""
    total_kib = 0
    with contextlib.suppress(psutil.Error, OSError):
        for each in (pid, *(child.pid for child in psutil.Process(pid).children())):
            found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{each}/status").read_text())
            total_kib += int(found[1]) if found else 0
    return total_kib * 1024 / 1e6


def cpu_so_far_s(pid):
    process = psutil.Process(pid)
    return sum(sum(each.cpu_times()[:2]) for each in (process, *process.children()))


def measure(command, variables=None):
    """Run a command to its end."""
    peaks_mb, ended = [0.0], threading.Event()

    def watch():
        while not ended.wait(0.05):
            peaks_mb.append(peak_mb(process.pid))

    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start_s = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)),
            stdout=output,
            stderr=errors,
            env=os.environ | (variables or {}),
        )
        threading.Thread(target=watch, daemon=True).start()
        _, status, used = os.wait4(process.pid, 0)
        wall_s = time.perf_counter() - start_s
        ended.set()
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise SystemExit(f"{' '.join(process.args)} failed:\n{errors.read()}")
        return Usage(used.ru_utime + used.ru_stime, wall_s, max(peaks_mb), output.read())


def least(jobs, repeats):
    """For each named (command, variables), its lowest times. Taking turns evens out the load."""
    rounds = [{name: measure(*job) for name, job in jobs.items()} for _ in range(repeats)]
    return {
        name: Usage(
            min(each[name].cpu_s for each in rounds),
            min(each[name].wall_s for each in rounds),
            max(each[name].peak_mb for each in rounds),
            rounds[0][name].output,
        )
        for name in jobs
    }
