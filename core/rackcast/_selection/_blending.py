"""Finds the weights of an ensemble, and how finely the validation data lets them vary."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from rackcast.forecasting import step_groups
from rackcast.series import Floats

_PICKS = 10
_BLOCKS = 4
_FEWEST_ORIGINS = 4 * _BLOCKS
_STEPS_KEPT = 12
_FINER_SHARE = 0.7
"""Finer weights are mixed with the overall ones, since each rests on fewer errors."""
_TEMPERATURE = 0.07
"""A member whose error is higher by this share gets 1 / e of the weight."""
_GAIN_FOR_FINER = 0.0005
_GAIN_FOR_ONE = 0.03
"""A blend is the safer bet on rows to come, so a single model must be clearly better."""
_LEAST_WEIGHT = 0.05
_SHARES = np.linspace(0, 0.95, 20)
_USUAL_SHARE = 0.7
"""Of a large pretrained model beside trained ones, before there is any evidence."""
_FAITH, _FAITH_IN_COMPANY = 5.0, 15.0
"""About how many origins it takes to outweigh the usual share, and, for one channel, the share that serves all."""


class Blend(NamedTuple):
    """How to weigh members.

    Attributes:
        weights: Members x horizon x channels, summing to 1 over the members.
        held_out: Members x origins x horizon x channels: for each origin, the weights found without its part of
            the test period. An ensemble scored with these is not flattered by having been fitted.
        kind: Such as `"by channel"`.
    """

    weights: Floats
    held_out: Floats
    kind: str


def blend(errors: Floats) -> Blend | None:
    """The kind of weights that does best on held-out origins; None where a single model is clearly better.

    Args:
        errors: Members x origins x horizon x channels, NaN where there was no truth.
    """
    members, origins, horizon, channels = errors.shape
    if members < 2 or origins < _FEWEST_ORIGINS:
        return None
    errors = np.nan_to_num(errors)
    blocks = np.arange(origins) * _BLOCKS // origins

    def cross_validated(weigh: Callable[[Floats], Floats]) -> tuple[float, Floats]:
        weights = np.stack([weigh(errors[:, blocks != block]) for block in range(_BLOCKS)], axis=1)
        return float(np.abs((weights[:, blocks] * errors).sum(axis=0)).mean()), weights[:, blocks]

    kinds = {
        "overall": (False, False),
        "by step": (True, False),
        "by channel": (False, True),
        "by channel and step": (True, True),
    }
    best_error, best = np.inf, None
    for kind, (by_step, by_channel) in kinds.items():
        if (by_step and horizon == 1) or (by_channel and channels == 1):
            continue
        weigh = partial(_weights, by_step=by_step, by_channel=by_channel)
        error, held_out = cross_validated(weigh)
        if error < (1 - _GAIN_FOR_FINER) * best_error:
            best_error, best = error, Blend(weigh(errors), held_out, kind)
    if cross_validated(partial(_greedy, picks=1, by_channel=False))[0] <= (1 - _GAIN_FOR_ONE) * best_error:
        return None
    return best if best and np.count_nonzero(best.weights.any(axis=(1, 2))) > 1 else None


def pretrained_share(trained: Floats, pretrained: Floats) -> Floats:
    """For each channel, the weight of a model that was tested at few origins, beside one that was tested at all.

    Both are errors as origins x horizon x channels, NaN where there was no forecast or no truth.
    """
    known = ~np.isnan(trained + pretrained)
    trained, pretrained = (np.where(known, errors, 0)[known.any(axis=(1, 2))] for errors in (trained, pretrained))
    losses = np.stack([np.abs(trained + share * (pretrained - trained)).sum(axis=(0, 1)) for share in _SHARES])
    # Measured by how far the two lie apart, a loss changes by at most 1 from one end of the shares to the other.
    apart, origins = np.abs(pretrained - trained).sum(axis=(0, 1)) + 1e-9, known.any(axis=1).sum(axis=0)
    for_all = origins.max() * losses.sum(axis=1) / apart.sum() + _FAITH * (_SHARES - _USUAL_SHARE) ** 2
    for_each = origins * losses / apart + _FAITH_IN_COMPANY * (_SHARES[:, None] - _SHARES[for_all.argmin()]) ** 2
    shares: Floats = _SHARES[for_each.argmin(axis=0)]
    return shares if shares.mean() >= _LEAST_WEIGHT else np.zeros_like(shares)


def _weights(errors: Floats, by_step: bool, by_channel: bool) -> Floats:
    horizon = errors.shape[2]
    # Neighbouring steps err alike, so a few stand for all.
    groups = step_groups(horizon)
    kept = np.unique([*np.linspace(0, horizon - 1, _STEPS_KEPT).astype(int), *np.unique(groups, return_index=True)[1]])
    weights = np.broadcast_to(_pooled(errors[:, :, kept], False), (len(errors), *errors.shape[2:])).copy()
    if by_step or by_channel:
        groups = groups if by_step else np.zeros_like(groups)
        for group in np.unique(groups):
            finer = _pooled(errors[:, :, kept[groups[kept] == group]], by_channel)
            weights[:, groups == group] += _FINER_SHARE * (finer - weights[:, groups == group])
    weights = normalised(weights)
    # A member with next to no weight is not worth refitting, storing and running.
    worthwhile = weights.mean(axis=(1, 2)) >= _LEAST_WEIGHT
    return normalised(weights * worthwhile[:, None, None])


def _pooled(errors: Floats, by_channel: bool) -> Floats:
    """Greedy weights know which members cancel each other's errors, but chase noise; weights by merit are steady."""
    return (_greedy(errors, _PICKS, by_channel) + _by_merit(errors, by_channel)) / 2


def _by_merit(errors: Floats, by_channel: bool) -> Floats:
    losses = np.abs(errors).mean(axis=(1, 2) if by_channel else (1, 2, 3), keepdims=True)[:, 0] + np.finfo("f4").tiny
    merit: Floats = (losses.min(axis=0) / losses) ** (1 / _TEMPERATURE)
    return normalised(merit)


def _greedy(errors: Floats, picks: int, by_channel: bool) -> Floats:
    """Caruana's ensemble selection: again and again, add the member that most lowers the error of the average."""
    total, counts = np.zeros_like(errors[0]), np.zeros((len(errors), 1, errors.shape[3]), dtype=np.float32)
    channels = np.arange(errors.shape[3])
    for _ in range(picks):
        losses = np.abs(total + errors).sum(axis=(1, 2))
        chosen = losses.argmin(axis=0) if by_channel else np.full(len(channels), losses.sum(axis=1).argmin())
        total += np.moveaxis(errors[chosen, :, :, channels], 0, -1)
        counts[chosen, 0, channels] += 1
    return counts / picks


def normalised(weights: Floats) -> Floats:
    """Summing to 1 over the members. Where all are 0, each member gets its mean weight."""
    filled = np.where(weights.sum(axis=0) > 0, weights, weights.mean(axis=(1, 2), keepdims=True))
    shares: Floats = filled / filled.sum(axis=0)
    return shares
