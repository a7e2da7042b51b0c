"""Learns how the size of a model's errors depends on the situation."""

from typing import NamedTuple, Self

import numpy as np

from rackcast.series import Floats

from ._situation import Situation

_BLOCKS = 4
_FLOOR = 0.3
"""Of a channel's mean error. It is added to every size, so that a still hour cannot promise a still future."""
_LEAST_SIZE = 1e-4
_STEP_BLUR = 0.25
"""Steps within this of each other, in logarithms, share their errors."""
_FEWEST_CELLS, _MOST_CELLS = 100, 10_000
_HABIT_PENALTY, _PENALTY, _LEAST_PENALTY = 5.0, 15.0, 0.01
_SIDE_PENALTY = 3.0
"""Each side is pulled this much harder towards what both have in common."""
_USUAL_EVIDENCE = 4
_PRIOR, _PRIOR_OF_THE_MODEL, _PRIOR_OF_HABIT = 0.03, 0.25, 0.6
_COMPANY = 0.2
"""How much the mean of all channels counts beside a channel's evidence."""
_MOST_LOG = 5.0
_WILD = 20.0
_NEWTON_STEPS = 8


class Spread(NamedTuple):
    """The expected error below and above a forecast: the usual one, times a product of powers of the signs' ratios.

    Attributes:
        usual: Steps x channels: the mean absolute error.
        habits: Context x channels: each channel's response to the clock and the covariates.
        centre: The mean of each feature, which is the logarithm of a sign over `usual`.
        powers: 3 x features: for both sides at once, for below and for above.
        sidedness: For each channel, how far it follows the powers of each side, from 0 to 1.
    """

    usual: Floats
    habits: Floats
    centre: Floats
    powers: Floats
    sidedness: Floats

    @classmethod
    def fit(cls, errors: Floats, situation: Situation, independent: float, from_model: int) -> tuple[Self, Floats]:
        """The spread, and what it gives at the origins of `errors` without having seen their part of the period.

        Args:
            errors: Origins x steps x channels, oldest first; NaN where there was no truth.
            independent: About how many of the origins are unrelated.
            from_model: How many of the last signs are the model's own word.
        """
        blocks = np.arange(len(errors)) * _BLOCKS // len(errors)
        kept = [blocks != block if len(errors) >= _BLOCKS else blocks >= 0 for block in range(_BLOCKS + 1)]
        known, size = ~np.isnan(errors), np.abs(np.nan_to_num(errors))
        usual = np.stack([_usual(size[rows], known[rows]) for rows in kept])
        floor = _floor(usual[-1])
        unseen = usual[blocks] + floor
        roots = np.sqrt((size + floor) / unseen) * known
        excess = (roots / np.maximum(roots.sum(axis=(0, 1)) / np.maximum(known.sum(axis=(0, 1)), 1), 1e-9) - 1) * known
        # Where an error says little about the next step's, each origin holds more evidence.
        independent *= max(1.0, float(excess.var() / (excess.mean(axis=1).var() + 1e-9)) / _USUAL_EVIDENCE)
        habits = np.stack([_habits(situation.context[rows], excess[rows], independent) for rows in kept])
        features = _features(situation.sizes, situation.context @ habits[blocks], unseen, floor)
        centre = features.mean(axis=(1, 2, 3)) * (np.arange(len(features)) < len(features) - 1)
        features -= centre[:, None, None, None]

        cells = np.flatnonzero(known & size.any(axis=(0, 1)))
        cells = np.random.default_rng(0).permutation(cells)[:_MOST_CELLS]
        inputs, ratios = features.reshape(len(features), -1)[:, cells].T, (errors / unseen).ravel()[cells]
        prior, signs = np.zeros(len(features)), len(situation.sizes)
        prior[:signs], prior[signs] = _PRIOR, _PRIOR_OF_HABIT
        prior[signs - from_model : signs] = _PRIOR_OF_THE_MODEL
        penalty = _PENALTY / (independent * errors.shape[2] ** 0.5) + _LEAST_PENALTY
        powers = _cross_validated(inputs, ratios, blocks[cells // errors[0].size], prior, penalty).astype(np.float32)
        logs = np.empty((3, *errors.shape), np.float32)
        for block in np.unique(blocks):
            logs[:, blocks == block] = np.tensordot(powers[block], features[:, blocks == block], 1)
        sidedness = _sidedness(logs, np.nan_to_num(errors) / unseen, known)
        return cls(usual[-1], habits[-1], centre, powers[-1], sidedness), unseen * _factors(logs, sidedness)

    def at(self, situation: Situation) -> Floats:
        """2 x origins x steps x channels. Beyond the steps that it learnt, errors grow as a random walk's do."""
        learnt, steps = len(self.usual), np.arange(situation.sizes.shape[2])
        floor = _floor(self.usual)
        usual = self.usual[np.minimum(steps, learnt - 1)] + floor
        features = _features(situation.sizes, situation.context @ self.habits, usual, floor, learnt)
        logs = np.tensordot(self.powers, features - self.centre[:, None, None, None], 1)
        growth = np.sqrt(np.maximum(1, (steps + 1) / learnt), dtype=np.float32)[:, None]
        spread: Floats = usual * growth * _factors(logs, self.sidedness)
        return spread


def _factors(logs: Floats, sidedness: Floats | float) -> Floats:
    factors: Floats = np.exp((logs[0] + sidedness * (logs[1:] - logs[0])).clip(-_MOST_LOG, _MOST_LOG))
    return factors


def _cross_validated(inputs: Floats, ratios: Floats, blocks: np.ndarray, prior: Floats, penalty: float) -> Floats:
    """The powers without each block of origins, and then with all. Very few errors cannot move the prior."""
    if len(ratios) < _FEWEST_CELLS:
        return np.array([[prior] * 3] * (_BLOCKS + 1))
    powers = []
    for rows in (blocks != block for block in range(_BLOCKS + 1)):
        both = _tweedie(inputs[rows], np.abs(ratios[rows]), prior, penalty)
        targets = 2 * np.maximum(np.outer([-1, 1], ratios[rows]), 0)
        powers.append([both, *(_tweedie(inputs[rows], side, both, _SIDE_PENALTY * penalty) for side in targets)])
    return np.array(powers)


def _sidedness(logs: Floats, ratios: Floats, known: np.ndarray) -> Floats:
    """What tells the direction of one channel's errors may mislead on another, so each takes what served it best."""
    targets, shares, deviances = 2 * np.maximum(np.stack([-ratios, ratios]), 0), [0.0, 0.5, 1.0], []
    for share in shares:
        root = np.sqrt(_factors(logs, share))
        deviances.append(((np.minimum(targets, _WILD * root**2) / root + root) * known).sum(axis=(0, 1, 2)))
    each = np.array(deviances)
    with_company = each + _COMPANY * each.mean(axis=1, keepdims=True)
    best: Floats = np.array(shares, np.float32)[with_company.argmin(axis=0)]
    return best


def _usual(size: Floats, known: np.ndarray) -> Floats:
    """A step without errors grows from the last that has some; a channel without any takes the widest of the others."""
    logs = np.log1p(np.arange(size.shape[1], dtype=np.float32))
    blur = np.exp(-0.5 * ((logs[:, None] - logs) / _STEP_BLUR) ** 2)
    counts = known.sum(axis=0, dtype=np.float32)
    last = np.maximum.accumulate(np.where(counts > 0, np.arange(len(logs))[:, None], 0), axis=0)
    mean = np.take_along_axis(blur @ size.sum(axis=0) / np.maximum(blur @ counts, 1e-9), last, axis=0)
    mean *= np.exp((logs[:, None] - logs[last]) / 2)
    return np.where(counts.any(axis=0), mean, mean.max(axis=1, keepdims=True))


def _floor(usual: Floats) -> Floats:
    floor: Floats = _FLOOR * usual.mean(axis=0) + np.float32(_LEAST_SIZE)
    return floor


def _habits(context: Floats, excess: Floats, independent: float) -> Floats:
    """Ridge regression, for all channels at once."""
    inputs = context.reshape(excess.shape[0] * excess.shape[1], -1)
    inputs = inputs - inputs.mean(axis=0)
    moments = inputs.T @ inputs + len(inputs) * _HABIT_PENALTY / independent * np.eye(inputs.shape[1], dtype=np.float32)
    habits: Floats = np.linalg.solve(moments, inputs.T @ excess.reshape(len(inputs), -1))
    return habits


def _features(sizes: Floats, habit: Floats, usual: Floats, floor: Floats, learnt: int | None = None) -> Floats:
    """The signs, the habit, the step and a constant, on the first axis. An unknown sign counts as the usual error."""
    learnt = learnt or habit.shape[1]
    step = np.log1p(np.minimum(np.arange(habit.shape[1]), learnt - 1)) / max(np.log(learnt), 1)
    features = np.ones((len(sizes) + 3, *habit.shape), np.float32)
    for feature, size in zip(features, sizes, strict=False):  # one at a time, to bound the memory
        feature[:] = np.log((size + floor) / usual).clip(-_MOST_LOG, _MOST_LOG)
        feature[np.isnan(feature)] = 0
    features[-3], features[-2] = 2 * np.log((1 + habit).clip(0.3, 3)), step[:, None]
    return features


def _tweedie(inputs: Floats, target: Floats, prior: Floats, penalty: float) -> Floats:
    """Regression with a log link, and a variance between Poisson's and gamma's. The last input is the constant."""
    if not target.any():
        return prior
    weights: Floats = np.r_[prior[:-1], np.log(target.mean() + 1e-3)]
    penalties = np.r_[np.full(len(prior) - 1, penalty), 1e-4]
    inputs = inputs.astype(np.float64)
    for _ in range(_NEWTON_STEPS):
        mean = np.exp((inputs @ weights).clip(-_MOST_LOG, _MOST_LOG))
        root, seen = np.sqrt(mean), np.minimum(target, _WILD * mean)
        gradient = inputs.T @ ((seen - mean) / root) / len(target) - penalties * (weights - prior)
        curvature = (inputs.T * (root + seen / root)) @ inputs / (2 * len(target)) + np.diag(penalties)
        step = np.linalg.solve(curvature, gradient)
        longest = np.abs(inputs @ step).max()
        weights = weights + step / max(1, longest / 3)
        if longest < 0.2:
            break
    return weights
