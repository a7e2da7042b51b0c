"""Linear median regression."""

from typing import Any

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from rackcast.base import Deadline
from rackcast.forecasting import CostEstimate, DataSize, TrainingData
from rackcast.series import Floats, History, Ints

from ._features import Features
from ._tabular import TabularForecaster

_MOST_KNOTS = 32
_REWEIGHTINGS = 8
_EXAMPLES_PER_SECOND = 120_000
_SMALLEST_RESIDUAL = 0.01
"""In standard deviations. Below it the loss is quadratic, which keeps the reweighting stable."""


class LinearForecaster(TabularForecaster):
    """Linear median regression: one model for all channels, on changes from the last reading.

    Weights are fitted at up to 32 steps, closer together near the origin, and interpolated between them.

    Parameters
    ----------
    period : int, optional
        Steps in a season. By default a day where the data spans two, else the period found in it.
    seasons : int, default=7
        How many earlier seasons to look at.
    ridge : float, default=0.01
        Strength of the L2 penalty.
    max_examples : int, default=20000
        How many (origin, channel) pairs to draw.

    Examples
    --------
    >>> import pandas as pd
    >>> from rackcast_baselines import LinearForecaster
    >>> LinearForecaster().fit(pd.Series([1.0, 2.0, 6.0] * 200), fh=[1, 2, 3]).predict().round().tolist()
    [1.0, 2.0, 6.0]
    """

    ridge: PositiveFloat = 0.01
    max_examples: PositiveInt = 20_000

    _training_share = 0.4

    def _estimate_cost(self, size: DataSize) -> CostEstimate:
        examples = min(self.max_examples, size.rows * size.channels) * min(size.horizon, _MOST_KNOTS)
        fit_s = 0.6 * examples / _EXAMPLES_PER_SECOND + min(0.1 * size.channels, 1.5)
        return CostEstimate(0.2 + fit_s + 0.005 * size.channels, (1e-4 + 3e-6 * size.horizon) * size.channels)

    def _train(self, data: TrainingData) -> None:
        self._settle_seasons(data)
        self._regress(data)
        self._settle_gains(data)

    def _retrain(self, data: TrainingData) -> None:
        if not data.deadline.passed:
            self._fit_singly(data)
            self._regress(data)

    def _regress(self, data: TrainingData) -> None:
        knots = np.arange(self.horizon_)
        if self.horizon_ > _MOST_KNOTS:
            knots = np.unique((np.linspace(0, 1, _MOST_KNOTS) ** 1.5 * (self.horizon_ - 1)).round().astype(int))
        pairs = self._affordable(self.max_examples, _EXAMPLES_PER_SECOND / len(knots))
        inputs, change = self._sample(data.train, pairs, knots, np.random.default_rng(self._seed()))
        at_knots = np.stack(
            [
                _median_regression(
                    inputs[:, knot], change[:, knot], self.ridge, data.deadline.share(1 / (len(knots) - knot))
                )
                for knot in range(len(knots))
            ]
        )
        self.weights_ = np.column_stack([np.interp(np.arange(self.horizon_), knots, column) for column in at_knots.T])

    def _inputs(self, history: History, origins: Ints, channels: Ints, steps: Ints, features: Features) -> Floats:
        per_pair = np.column_stack([features.recent, np.ones(len(origins))])
        repeated = np.broadcast_to(per_pair[:, None], (*steps.shape, per_pair.shape[1]))
        return np.concatenate(
            [repeated, np.nan_to_num(features.seasonal), features.covariates], axis=-1, dtype=np.float32
        )

    def _predict_change(self, inputs: Floats, steps: Ints) -> Floats:
        change: Floats = np.einsum("psf,psf->ps", inputs, self.weights_[steps])
        return change

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's checks."""
        return [{"max_examples": 300}, {"max_examples": 300, "period": 3, "seasons": 2}]


def _median_regression(inputs: Floats, target: Floats, ridge: float, deadline: Deadline) -> Floats:
    """Minimise the mean absolute error plus a ridge penalty, by iteratively reweighted least squares."""
    known = ~np.isnan(target)
    inputs, target = inputs[known], target[known]
    # The constant part of the penalty pulls a model with few examples towards the naive forecast.
    penalty = (ridge * len(target) + inputs.shape[1] ** 0.5) * np.eye(inputs.shape[1])
    trust = np.ones_like(target)
    for _ in range(_REWEIGHTINGS):
        weighted = inputs * trust[:, None]
        weights: Floats = np.linalg.solve(weighted.T @ inputs + penalty, weighted.T @ target)
        if deadline.passed:
            break
        trust = 1 / np.maximum(np.abs(target - inputs @ weights.astype(np.float32)), _SMALLEST_RESIDUAL)
    return weights
