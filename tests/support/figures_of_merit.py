"""Ways to judge the receiver. Each takes the seeds to use, and yields figures with targets."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import j1

from edgevor import decode_file
from edgevor.records import difference_deg
from edgevor.sources.simulator import Echo, Loss
from tests.support.trials import column, drawn, pooled, receive, rms

HONEST = (0.8, 1.25)
SETTLED_S = 60.0


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    low: float = -math.inf
    high: float = math.inf
    noisy: bool = False
    """It takes many seeds to settle."""

    @property
    def met(self):
        return self.target == "" or self.low <= self.value <= self.high

    @property
    def target(self):
        if self.low == self.high:
            return f"{self.low:g}"
        if math.isfinite(self.low):
            return f"{self.low:g} to {self.high:g}" if self.high < math.inf else f"≥ {self.low:g}"
        return f"≤ {self.high:g}" if self.high < math.inf else ""


def _error(trial):
    return trial.error_deg


def _score(trial):
    return trial.score


def _honesty(name, scores):
    return Figure(name, rms(scores), *HONEST, noisy=True)


def _with_bearing(trials, start_s, least=-math.inf):
    share = np.mean(~np.isnan(pooled(trials, _error, start_s)))
    return Figure("Records with a bearing, %", 100 * share, least)


def _worst_score(trials):
    return Figure("Largest error/σ", np.nanmax(np.abs(pooled(trials, _score)), initial=0))


def scatters(seeds, reference="tracked", **fields):
    trials = [receive(drawn(seed, **fields), 60, 1.0, reference) for seed in seeds]
    limits = {"am": (0.9, 1.2), "fm": (-math.inf, 0.105), "reference": (-math.inf, 0.004)}
    for name, label in (("am", "AM"), ("fm", "FM"), ("reference", "Reference")):
        values = column([trial.summary for trial in trials], f"sigma_{name}_deg")
        value = float(np.sqrt(np.mean(values**2)))
        yield Figure(f"{label}, °", value, *(limits[name] if reference == "tracked" else ()))


def tracking(seeds, most_deg=0.17, interval_s=0.1, duration_s=90, least_share=99, **fields):
    trials = [receive(drawn(seed, **fields), duration_s, interval_s) for seed in seeds]
    conventional = pooled(trials, lambda trial: trial.error("conventional_deg"), SETTLED_S)
    yield Figure("Error, ° RMS", rms(pooled(trials, _error, SETTLED_S)), high=most_deg, noisy=True)
    yield Figure("Conventional, ° RMS", rms(conventional))
    yield _honesty("Error/σ from the start", pooled(trials, _score))
    yield _honesty("From a minute on", pooled(trials, _score, SETTLED_S))
    yield _with_bearing(trials, SETTLED_S, least_share)


def first_records(seeds, interval_s=0.1, **fields):
    trials = [receive(drawn(seed, **fields), 3 + 2 * interval_s, interval_s) for seed in seeds]
    firsts = [np.append(np.flatnonzero(~np.isnan(trial.score)), -1)[0] for trial in trials]
    pairs = list(zip(trials, firsts, strict=True))
    yield Figure("First bearing, s", max(trial["elapsed_s"][first] for trial, first in pairs))
    yield _honesty("Its error/σ", [trial.score[first] for trial, first in pairs])
    yield _honesty("Error/σ", pooled(trials, _score))


def step(seeds, name, size_deg, **fields):
    trials, errors_deg = [], []
    for seed in seeds:
        at_s = SETTLED_S + seed * 0.37 % 1
        scenario = drawn(seed, **fields).at(at_s, **{name: size_deg * (-1) ** seed})
        trials.append(trial := receive(scenario, at_s + 15))
        errors_deg.append(np.mean(trial.error_deg[trial.during(at_s + 3.5, at_s + 4.5)]))
    overconfident = [np.sum(np.abs(trial.score) > 5) for trial in trials]
    yield Figure("Worst error 4 s later, °", np.max(np.abs(errors_deg)), high=0.5)
    yield Figure("Error/σ from then on", rms(pooled(trials, _score, SETTLED_S + 4.5)))
    yield Figure("Most records past 5σ", max(overconfident))


def lost_samples(seeds, lost_s, **fields):
    trials = []
    for seed in seeds:
        losses = (Loss(30 + seed * 0.137 % 1, lost_s),)
        trials.append(receive(drawn(seed, losses=losses, rate_hz=50e3, **fields), 38))
    yield Figure("Most records past 5σ", max(np.sum(np.abs(t.score) > 5) for t in trials), high=1)
    yield _with_bearing(trials, 30, 90)


def scalloping(seeds, apart_deg, beat_hz=0.5, amplitude=0.2):
    half = np.radians(apart_deg) / 2
    expected_deg = abs(np.degrees(2 * amplitude / 16 * j1(32 * np.sin(half)) * np.cos(half)))
    swings_deg = []
    for seed in seeds:
        echo = Echo(amplitude, 100 + apart_deg, doppler_hz=beat_hz)
        trial = receive(drawn(seed, bearing_deg=100, echoes=(echo,)), 50)
        late = trial.during(20)
        beat = np.exp(-2j * np.pi * beat_hz * trial["elapsed_s"][late])
        swings_deg.append(2 * abs(np.mean(trial.error_deg[late] * beat)))
    yield Figure("Formula, °", expected_deg)
    yield Figure("Measured over formula", np.mean(swings_deg) / expected_deg, 0.9, 1.1)


def no_vor(seeds, each_s=300, **fields):
    """The levels and intervals take turns."""
    trials = [
        receive(
            drawn(seed, cn0_dbhz=(54.8, 75, 40)[seed % 3], **fields), each_s, (0.1, 1.0)[seed % 2]
        )
        for seed in seeds
    ]
    bearings = sum(
        record.bearing_deg is not None or record.conventional_deg is not None
        for trial in trials
        for record in (*trial.records, trial.summary)
    )
    yield Figure("Minutes", len(trials) * each_s / 60)
    yield Figure("Bearings", bearings, 0, 0)


def interference(seeds, duration_s=60, least_share=99, **fields):
    trials = [receive(drawn(seed, **fields), duration_s) for seed in seeds]
    errors_deg = pooled(trials, _error, duration_s / 2)
    # Rounding to 8 bits is noise too.
    quieter = fields | {"cn0_dbhz": 80, "sample_format": "cf32"}
    quiet = receive(drawn(seeds[0], **quieter), min(duration_s, 20))
    yield Figure("Bias, °", np.nanmean(errors_deg), -0.1, 0.1, noisy=True)
    yield Figure("At 80 dB-Hz", np.nanmean(quiet.error_deg[quiet.during(2)]), -0.1, 0.1)
    yield Figure("Error, ° RMS", rms(errors_deg))
    yield _honesty("Error/σ", pooled(trials, _score))
    yield _with_bearing(trials, 2, least_share)


_TOLERANCES = {
    "am30_depth": ("30 Hz depth", 0.004),
    "subcarrier_depth": ("Subcarrier depth", 0.004),
    "fm_index": ("Index", 0.05),
    "cn0_dbhz": ("C/N₀, dB", 1.0),
    "carrier_offset_hz": ("Carrier, Hz", 1.0),
    "subcarrier_hz": ("Subcarrier, Hz", 0.2),
}


def modulation(seeds, cn0_dbhz, mean):
    """The worst error of any 1 s record from the third on, or else the mean error."""
    trials = []
    for seed in seeds:
        rng = np.random.default_rng((seed, 1))
        scenario = drawn(
            seed,
            cn0_dbhz=cn0_dbhz,
            speech_depth=0.3,
            am30_depth=rng.uniform(0.25, 0.35),
            subcarrier_depth=rng.uniform(0.25, 0.35),
            fm_index=rng.uniform(15, 17),
            clock_ppm=rng.uniform(-60, 60),
            tone_error_ppm=rng.uniform(-5000, 5000),
            walk_hz=rng.uniform(-5, 5),
        )
        trials.append(receive(scenario, 60, 1.0))
    for name, (label, most) in _TOLERANCES.items():
        errors = pooled(trials, lambda trial, name=name: trial.error(name), 5 if mean else 2)
        yield Figure(label, np.mean(errors) if mean else np.max(np.abs(errors)), -most, most)


def compass(seeds, **fields):
    errors_deg = []
    for number, seed in enumerate(seeds):
        rate_hz = (24e3, 44_100, 48e3, 250e3, 1e6 / 7)[number % 5]
        bearing_deg = 360 * number / len(seeds)
        scenario = drawn(
            seed,
            cn0_dbhz=np.inf,
            bearing_deg=bearing_deg,
            rate_hz=rate_hz,
            carrier_offset_hz=700.0,
            **fields,
        )
        trial = receive(scenario, 4, 1.0)
        errors_deg += [*trial.error_deg[1:], *trial.error("conventional_deg")[1:]]
    yield Figure("Worst error, °", np.max(np.abs(errors_deg)), high=0.02)


def weak(seeds, cn0_dbhz, interval_s):
    trials = [receive(drawn(seed, cn0_dbhz=cn0_dbhz), 120, interval_s) for seed in seeds]
    yield Figure("Error, ° RMS", rms(pooled(trials, _error, SETTLED_S)))
    yield Figure("Error/σ", rms(pooled(trials, _score)))
    yield _worst_score(trials)
    yield _with_bearing(trials, SETTLED_S)


def hardship(seeds, duration_s=30, interval_s=0.1, **fields):
    """There is no target for the error here. A bearing may be null, or vague, but not wrong."""
    trials = [receive(drawn(seed, **fields), duration_s, interval_s) for seed in seeds]
    yield Figure("Error, ° RMS", rms(pooled(trials, _error)))
    honesty = np.nan_to_num(rms(pooled(trials, _score)))
    yield Figure("Error/σ", honesty, high=HONEST[1], noisy=True)
    yield _worst_score(trials)
    yield _with_bearing(trials, 0)


def recorded(folder, name):
    """A real recording at 0.1 s. Verona's are judged against the one at 211.4°."""

    def decode(name):
        audio = {"audio_from": "gqrx"} if name.startswith("trc") else {}
        records = list(decode_file(folder / f"{name}.wav", interval=0.1, **audio))
        return [record for record in records if record.type == "bearing"], records[-1]

    def median_step_deg(field):
        late_deg = column(records, field)[column(records, "elapsed_s") > 1.5]
        return np.nanmedian(np.abs(difference_deg(late_deg[1:], late_deg[:-1])))

    records, summary = decode(name)
    surveyed_deg, least_gain = RECORDINGS[name]
    if name.startswith("vil"):
        surveyed_deg += decode("vil_211")[1].bearing_deg - RECORDINGS["vil_211"][0]
    if name != "vil_211":
        yield Figure("From the survey, °", difference_deg(summary.bearing_deg, surveyed_deg), -3, 3)
    about_deg = difference_deg(column(records, "conventional_deg"), summary.bearing_deg)
    scatter_deg = np.nanstd(about_deg, ddof=1)
    yield Figure("Conventional scatter, °", scatter_deg)
    yield Figure(
        "Its σ over that", rms(column(records, "conventional_sigma_deg")) / scatter_deg, 0.5, 2
    )
    if least_gain:
        gain = median_step_deg("conventional_deg") / median_step_deg("bearing_deg")
        yield Figure("Median step, conventional over divided", gain, least_gain)


# The surveyed radial or azimuth, and how much smaller the steps must be.
RECORDINGS = {
    "trc_a_clean_1": (239.2, None),
    "trc_a_clean_2": (239.2, None),
    "trc_a_lossy": (239.2, None),
    "trc_b_lossy": (298.5, None),
    "vil_211": (211.4, 4),
    "vil_181": (181.0, 2),
    "vil_058": (58.5, 2),
}
