"""The values that a channel cannot go beyond."""

import re
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from rackcast._wording import listed
from rackcast.errors import InputError, choices_for, warn
from rackcast.series import Floats, Ints

Range = Sequence[float | None]
Bounds = Mapping[Hashable, tuple[float, float]]
"""The lowest and the highest value of each channel that has either. The other is infinite."""

_PERCENTAGE = re.compile(r"%|percent|(?<![a-z])pct(?![a-z])", re.IGNORECASE)
_FULL_SCALES = (1.0, 100.0)
_NEAR = 0.01
"""Of a channel's range."""
_FEWEST_VISITS, _LEAST_SHARE = 5, 0.01
_RESTING_SHARE = 0.05


def given_bounds(setting: Mapping[Hashable, Range] | Range | None, channels: Sequence[Hashable]) -> Bounds:
    """The setting `bounds`, by channel."""
    named = setting if isinstance(setting, Mapping) else dict.fromkeys(channels, setting) if setting else {}
    known = set(channels)
    if unknown := [name for name in named if name not in known]:
        raise InputError(f"bounds names {unknown[0]!r}, which is not forecast. {choices_for(unknown[0], channels)}")
    bounds = {}
    for name, ends in named.items():
        low, high = ends if len(ends) == 2 else (np.nan, np.nan)
        bounds[name] = (-np.inf if low is None else float(low), np.inf if high is None else float(high))
        if not bounds[name][0] < bounds[name][1]:
            raise InputError(f"The bounds of {name!r} are {ends!r}. Give (lowest, highest), with None for an open end.")
    return bounds


def settle_bounds(given: Bounds, channels: Sequence[Hashable], values: Floats) -> Bounds:
    """Those given, and for the other channels those that rows x channels of training values give evidence for."""
    bounds, beyond = {}, []
    for name, column in zip(channels, values.T, strict=True):
        read = column[~np.isnan(column)]
        low, high = bounds[name] = given.get(name) or _inferred(str(name), read)
        beyond += [name] * bool(read.min() < low or read.max() > high)
    if beyond:
        warn(f"Some readings of {listed(beyond)} lie beyond the bounds given. Forecasts keep within them all the same.")
    return {name: ends for name, ends in bounds.items() if np.isfinite(ends).any()}


def lifted(bounds: Bounds, given: Bounds, channels: Sequence[Hashable], values: Floats) -> Bounds:
    """Without the inferred bounds that these readings went beyond."""
    low, high = (ends[0, 0] for ends in ends_at(bounds, given, channels, values, np.array([len(values)])))
    kept = {name: (float(low[number]), float(high[number])) for number, name in enumerate(channels) if name in bounds}
    if changed := [name for name in kept if kept[name] != tuple(bounds[name])]:
        warn(f"A reading of {listed(changed)} lies beyond the bound that was inferred, so that bound is lifted.")
    return {name: ends for name, ends in kept.items() if np.isfinite(ends).any()}


def ends_at(
    bounds: Bounds, given: Bounds, channels: Sequence[Hashable], values: Floats, origins: Ints
) -> tuple[Floats, Floats]:
    """The lowest and highest values at origins x 1 x channels. A reading lifts an inferred bound for later origins."""
    ends = np.array([given.get(name) or bounds.get(name, (-np.inf, np.inf)) for name in channels]).T
    inferred, found = np.array([name not in given for name in channels]), []
    for side, end in zip((-1, 1), ends, strict=True):
        beyond = (side * values > side * end) & inferred
        first = np.where(beyond.any(axis=0), beyond.argmax(axis=0), np.inf)
        found.append(np.where(origins[:, None, None] > first, side * np.inf, end))
    return found[0], found[1]


def _inferred(name: str, read: Floats) -> tuple[float, float]:
    """Staying clear of a value is no evidence: a summer's temperatures do not rule out frost. Resting on it is."""
    lowest, highest = read.min(), read.max()
    if _PERCENTAGE.search(name) and 0 <= lowest <= highest <= 100:
        return 0.0, 100.0

    def rests_at(end: float) -> bool:
        near = np.abs(read - end) <= _NEAR * (highest - lowest)
        visits = np.count_nonzero(near[1:] & ~near[:-1])
        often = visits >= _FEWEST_VISITS and near.mean() >= _LEAST_SHARE
        return bool(often or (np.count_nonzero(read == end) >= max(_FEWEST_VISITS, _RESTING_SHARE * len(read))))

    if not lowest < highest or lowest < 0 < highest:
        return -np.inf, np.inf
    if highest <= 0:
        return -np.inf, 0.0 if rests_at(0) else np.inf
    full = highest in _FULL_SCALES and np.count_nonzero(read == highest) >= _FEWEST_VISITS and rests_at(highest)
    return 0.0 if rests_at(0) else -np.inf, float(highest) if full else np.inf
