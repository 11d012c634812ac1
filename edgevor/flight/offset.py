"""The offset of the AM phase from the divided phase, smoothed forwards and backwards.

The model is an offset with a drift, and the drift does a random walk. How fast it walks and how
large it starts are not known, so a bank of Rauch–Tung–Striebel smoothers runs side by side and is
averaged by likelihood. The spread between them is part of the variance.

Whatever the AM phase shows and the smoothed curve doesn't would be hidden from the bearing. So the
residuals are tested at every time scale, and where they fail, there is no estimate.
"""

from typing import NamedTuple

import numpy as np

from edgevor.flight.log import Indices, Mask
from edgevor.flight.series import runs
from edgevor.gps.geodesy import Floats

# The walk's density in (°/s)² a second, and the drift's prior variance in (°/s)². The three
# drifts are a locked subcarrier, a nearly locked one, and a free one.
_WALK, _DRIFT = (
    grid.ravel()
    for grid in np.meshgrid(np.append(0.0, np.logspace(-10, 1, 12)), [1e-3**2, 0.05**2, 30.0**2])
)
_UNKNOWN_OFFSET = 100.0**2
_NODE_S = 1.0
_DRIFT_HOLDS_S = 3.0
_SIGNIFICANT = 5.0
_HALF_WINDOWS = tuple(2**n for n in range(9))
_SHORTEST_STEADY_NODES = 20
_PASSES = 8


class _Nodes(NamedTuple):
    """Weighted means over about a second: the offset can't be followed any faster."""

    time_s: Floats
    offset_deg: Floats
    variance: Floats
    stretch: Indices


def smooth_offset(
    time_s: Floats, offset_deg: Floats, variance: Floats, stretch: Indices
) -> tuple[Floats, Floats]:
    """The offset and its variance at each time, or NaN where it is not steady.

    `offset_deg` is unwrapped, and has a constant of its own in each stretch.
    """
    variance = variance * _excess_noise(offset_deg, variance, stretch)
    second = np.floor(time_s / _NODE_S)
    node = np.cumsum(np.append(False, (np.diff(stretch) != 0) | (np.diff(second) != 0)))
    weight = np.bincount(node, 1 / variance)
    nodes = _Nodes(
        np.bincount(node, time_s / variance) / weight,
        np.bincount(node, offset_deg / variance) / weight,
        1 / weight,
        stretch[np.searchsorted(node, np.arange(len(weight)))],
    )

    steady = np.ones(len(weight), bool)
    fit = np.full((4, len(weight)), np.nan)
    for passes_left in reversed(range(_PASSES)):
        kept = _Nodes(*(column[steady] for column in nodes))  # type: ignore[arg-type]
        kept = kept._replace(stretch=kept.stretch + np.cumsum(~steady)[steady])
        fit[:, steady] = _smooth(kept)
        failed = _unsteady(kept, fit[0, steady], all_at_once=not passes_left)
        steady[steady] = ~failed
        for run in runs(steady):
            between = run.start > 0 and run.stop < len(steady)
            steady[run] = not (between and run.stop - run.start < _SHORTEST_STEADY_NODES)
        if not (failed.any() and steady.any()):
            break
    fit[:, ~steady] = np.nan

    level_deg, drift_deg_s, level_variance, drift_variance = fit[:, node]
    ahead_s = time_s - nodes.time_s[node]
    return level_deg + drift_deg_s * ahead_s, level_variance + drift_variance * ahead_s**2


def _excess_noise(offset_deg: Floats, variance: Floats, stretch: Indices) -> float:
    """How much more the offsets scatter than their records say, as a ratio of variances."""
    inside = stretch[2:] == stretch[:-2]
    if inside.sum() < 100:
        return 1.0
    expected = variance[2:] + 4 * variance[1:-1] + variance[:-2]
    # 0.455 is the median of χ² with one degree of freedom. More than twice the σ is signal.
    ratio = np.median((np.diff(offset_deg, 2) ** 2 / expected)[inside]) / 0.455
    return float(np.clip(ratio, 1.0, 4.0))


def _smooth(nodes: _Nodes) -> Floats:
    """Offset, drift and their variances at each node."""
    count = len(nodes.time_s)
    steps_s = np.diff(nodes.time_s, prepend=-np.inf)
    fresh = np.diff(nodes.stretch, prepend=-1) != 0
    # Lost samples move the offset and leave its drift as it was.
    drift_holds = ~fresh | (steps_s < _DRIFT_HOLDS_S)
    steps_s[~drift_holds] = 0.0

    # Each state is offset x, drift v, and their covariances xx, xv and vv.
    predicted, state = np.empty((2, count, 5, len(_WALK)))
    zero = np.zeros(len(_WALK))
    x = v = xx = xv = vv = zero
    for k in range(count):
        dt, z = steps_s[k], nodes.offset_deg[k]
        if fresh[k]:
            v, vv = (v, vv + _WALK * dt) if drift_holds[k] else (zero, _DRIFT)
            x, xx, xv = zero + z, zero + _UNKNOWN_OFFSET, zero
        else:
            x = x + v * dt
            xx = xx + dt * (2 * xv + dt * vv) + _WALK * (dt**3 / 3)
            xv = xv + dt * vv + _WALK * (dt**2 / 2)
            vv = vv + _WALK * dt
        predicted[k] = x, v, xx, xv, vv
        gain_x, gain_v = xx / (xx + nodes.variance[k]), xv / (xx + nodes.variance[k])
        x, v = x + gain_x * (z - x), v + gain_v * (z - x)
        xx, xv, vv = gain_x * nodes.variance[k], gain_v * nodes.variance[k], vv - gain_v * xv
        state[k] = x, v, xx, xv, vv

    spread = predicted[:, 2] + nodes.variance[:, None]
    misfit = np.sum(np.log(spread) + (nodes.offset_deg[:, None] - predicted[:, 0]) ** 2 / spread, 0)
    likelihood = np.exp((misfit.min() - misfit) / 2)
    likely = likelihood > 1e-4
    weight = likelihood[likely] / likelihood[likely].sum()
    predicted, state = predicted[..., likely], state[..., likely]

    # The gain G = P Fᵀ P⁻¹(predicted), where F forgets whatever starts afresh.
    xx, xv, vv = state[:-1, 2:].transpose(1, 0, 2)
    next_xx, next_xv, next_vv = predicted[1:, 2:].transpose(1, 0, 2)
    keeps_x, keeps_v, dt = ~fresh[1:, None], drift_holds[1:, None], steps_s[1:, None]
    rows = [(keeps_x * (p + dt * q), keeps_v * q) for p, q in ((xx, xv), (xv, vv))]
    determinant = next_xx * next_vv - next_xv**2
    gains = np.stack(
        [
            gain / determinant
            for p, q in rows
            for gain in (p * next_vv - q * next_xv, q * next_xx - p * next_xv)
        ],
        axis=1,
    )
    for k in range(count - 2, -1, -1):
        a, b, c, d = gains[k]
        x, v, xx, xv, vv = state[k + 1] - predicted[k + 1]
        top, bottom = a * xx + b * xv, a * xv + b * vv
        state[k] += (
            a * x + b * v,
            c * x + d * v,
            top * a + bottom * b,
            top * c + bottom * d,
            c * c * xx + 2 * c * d * xv + d * d * vv,
        )

    means = state[:, :2] @ weight
    variances = (state[:, 2::2] + (state[:, :2] - means[..., None]) ** 2) @ weight
    return np.hstack([means, np.maximum(variances, 0.0)]).T


def _unsteady(nodes: _Nodes, fit_deg: Floats, *, all_at_once: bool) -> Mask:
    """The nodes around the sharpest features that the fit misses.

    One feature bends the fit far around it, so the broader ones wait for the next pass.
    """
    count = len(fit_deg)
    sums = np.append(0.0, np.cumsum((nodes.offset_deg - fit_deg) / nodes.variance))
    weights = np.append(0.0, np.cumsum(1 / nodes.variance))
    failed = np.zeros(count, bool)
    # Steps first, as the difference between the halves of a window. Then humps, as their sum.
    for sign in (-1, 1):
        for half in _HALF_WINDOWS:
            middle = np.arange(half, count - half + 1)
            middle = middle[nodes.stretch[middle - half] == nodes.stretch[middle + half - 1]]
            before, after = weights[middle] - weights[middle - half], weights[middle + half]
            after = after - weights[middle]
            contrast = (sums[middle + half] - sums[middle]) / after
            contrast += sign * (sums[middle] - sums[middle - half]) / before
            score = np.abs(contrast) / np.sqrt(1 / before + 1 / after)

            found = np.flatnonzero(score > _SIGNIFICANT)
            claimed = np.zeros(count, bool)
            margin, reach = 2 * half + 1, half if all_at_once else 8 * half + 30
            for at in middle[found[np.argsort(-score[found])]]:
                if not claimed[at]:
                    failed[max(at - margin, 0) : at + margin] = True
                    claimed[max(at - reach, 0) : at + reach] = True
            if failed.any() and not all_at_once:
                return failed
    return failed
