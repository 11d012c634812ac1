"""`make bench-timing`: the error of records' times and of the clock's measurement, on a model."""

import logging

import numpy as np

from tests.support.timing import Bench

SEEDS = 8


def locked(seed, **options):
    """Each seed has its own crystals and its own delay of NMEA. The first minute is left out."""
    random = np.random.default_rng(seed)
    dongle_ppm, computer_ppm = random.uniform(-60, 60, 2)
    bench = Bench(
        seed=seed,
        dongle_ppm=dongle_ppm,
        computer_ppm=computer_ppm,
        nmea_delay_s=0.03 + 0.37 * seed / (SEEDS - 1),
        **options,
    )
    bench.run(60)
    return bench


def row(name, lose_fix=False, **options):
    errors_s, sigmas_s, errors_ppm, sigmas_ppm, warned = [], [], [], [], 0
    for seed in range(SEEDS):
        bench = locked(seed, **options)
        stamped = bench.run(540)
        health = bench.stamper.clock_health()
        warned += health.problem is not None
        errors_ppm.append(health.error_ppm - bench.dongle_ppm)
        sigmas_ppm.append(health.error_sigma_ppm)
        if lose_fix:
            bench.fix, bench.computer_ppm = False, bench.computer_ppm + 2
            stamped = bench.run(3600)[-10:]
        errors_s += [each.error_s for each in stamped]
        sigmas_s += [each.record.time_sigma_s for each in stamped]
    within = np.mean(np.abs(errors_s) <= 2 * np.array(sigmas_s))
    clock = "" if lose_fix else f"{rms(errors_ppm):.2g} (σ {np.median(sigmas_ppm):.2g})"
    times = f"{1e3 * rms(errors_s):.1f} | {1e3 * np.median(sigmas_s):.1f} | {within:.0%}"
    print(f"| {name} | {times} | {clock} |", flush=True)
    assert not warned, f"{warned} sound stations were warned of their clock"


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print("| Case | Error, ms RMS | Median σ, ms | Within 2σ | Clock after 10 min, ppm RMS |")
    print("|---|---|---|---|---|")
    row("NMEA")
    row("PPS", pps=True)
    row("PPS, busy machine", pps=True, busy_s=0.02)
    row("NMEA, an hour after losing the fix", lose_fix=True)
    row("PPS, an hour after losing the fix", lose_fix=True, pps=True)
