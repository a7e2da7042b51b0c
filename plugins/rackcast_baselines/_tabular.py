"""What the linear model and the trees share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pydantic import PositiveInt

from rackcast.forecasting import Forecaster, Split, TrainingData, sample_windows
from rackcast.series import Floats, History, Ints

from ._features import Features, build_features, lookback
from ._seasons import Seasons

_FEWEST_EXAMPLES = 1000
_GAINS = np.linspace(0, 1.3, 14)
_GAIN_PRIOR = 0.15
_GAIN_PAIRS_PER_CHANNEL = 400
_GAIN_CELLS = 60_000


class Table(NamedTuple):
    """Examples as pairs x steps x features, with the change to predict: NaN where it is unknown."""

    inputs: Floats
    change: Floats


class TabularForecaster(Forecaster):
    """One model for all channels, which predicts the change from the last reading directly at each step."""

    period: PositiveInt | None = None
    seasons: PositiveInt = 7

    def _inputs(self, history: History, origins: Ints, channels: Ints, steps: Ints, features: Features) -> Floats:
        """Arrange the features as pairs x steps x columns."""
        raise NotImplementedError

    def _predict_change(self, inputs: Floats) -> Floats:
        """The change at pairs x steps, given the inputs of every step."""
        raise NotImplementedError

    def _settle_seasons(self, data: TrainingData) -> None:
        self.period_, _, self.rhythms_ = Seasons.of(data.longest, self.cycles_, self.period, self.seasons)

    @property
    def _seasons(self) -> Seasons:
        return Seasons(self.period_, self.seasons, self.rhythms_)

    def _settle_gains(self, data: TrainingData) -> None:
        """Scale each channel's predicted change by what served it best on the held-out rows.

        The model is shared, so it would otherwise move a channel that seldom moves as much as it does the others.
        """
        self.gains_ = np.ones(len(self.channels_))
        if not data.validation:
            return
        losses, sizes = np.zeros((len(self.channels_), len(_GAINS))), np.zeros(len(self.channels_))
        pairs = min(_GAIN_PAIRS_PER_CHANNEL * len(self.channels_), _GAIN_CELLS // self.horizon_ + 1)
        for history, origins, channels in sample_windows(data.validation, pairs, np.random.default_rng(0)):
            inputs, change = self._table(history, origins, channels, self._every_step(len(origins)))
            predicted = np.where(np.isnan(change), 0, self._predict_change(inputs))
            np.add.at(
                losses, channels, np.abs(np.nan_to_num(change)[..., None] - predicted[..., None] * _GAINS).sum(axis=1)
            )
            np.add.at(sizes, channels, np.abs(predicted).sum(axis=1))
        self.gains_ = _GAINS[(losses + (_GAIN_PRIOR * sizes[:, None] + 1e-9) * (_GAINS - 1) ** 2).argmin(axis=1)]

    def _affordable(self, examples: int, per_second: float) -> int:
        """What the time limit buys. A finished fit on fewer examples beats one that is cut short on more."""
        if self.max_time_s is None:
            return examples
        return min(examples, max(int(per_second * self.max_time_s), _FEWEST_EXAMPLES))

    def _every_step(self, pairs: int) -> Ints:
        return np.broadcast_to(np.arange(self.horizon_), (pairs, self.horizon_))

    def _table(self, history: History, origins: Ints, channels: Ints, steps: Ints) -> Table:
        features = build_features(history, origins, channels, steps, self._seasons)
        future = history.targets.future(origins, history.horizon, channels)[..., 0]
        change = np.take_along_axis(future, steps, axis=1) - features.last[:, None]
        return Table(self._inputs(history, origins, channels, steps, features), change)

    def _sample(self, splits: Sequence[Split], pairs: int, steps: Ints | int, rng: np.random.Generator) -> Table:
        """Draw pairs, each at the given steps or at that many random ones."""
        tables = []
        for history, origins, channels in sample_windows(splits, pairs, rng):
            if isinstance(steps, int):
                # One step from each equal part of the horizon.
                chosen = ((np.arange(steps) + rng.random((len(origins), steps))) * history.horizon / steps).astype(int)
            else:
                chosen = np.broadcast_to(steps, (len(origins), len(steps)))
            tables.append(self._table(history, origins, channels, chosen))
        return Table(*(np.concatenate(parts) for parts in zip(*tables, strict=True)))

    def _forecast(self, history: History, origins: Ints) -> Floats:
        width = history.targets.width
        rows, channels = np.repeat(origins, width), np.tile(np.arange(width), len(origins))
        steps = self._every_step(len(rows))
        features = build_features(history, rows, channels, steps, self._seasons)
        change = (
            self._predict_change(self._inputs(history, rows, channels, steps, features)) * self.gains_[channels, None]
        )
        return (features.last[:, None] + change).reshape(len(origins), width, -1).transpose(0, 2, 1)

    @property
    def _lookback(self) -> int:
        return lookback(self._seasons)
