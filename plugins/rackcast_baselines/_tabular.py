"""What the linear model and the trees share."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic import PositiveInt

from rackcast.forecasting import Forecaster, Split, TrainingData, sample_windows
from rackcast.series import Floats, History, Ints, find_periods, steps_per

from ._features import Features, build_features, lookback
from ._seasons import Seasons
from ._singly import Singly

_FEWEST_EXAMPLES = 1000
_GAINS = np.linspace(0, 1.3, 14)
_GAIN_PRIOR = 0.15
_GAIN_PAIRS_PER_CHANNEL = 400
_GAIN_CELLS = 80_000
_SHARES = np.linspace(0, 1, 6)
_USUAL_SHARE, _SHARE_PRIOR = 0.3, 0.15
_STEPS_PER_PAIR = 8
_SINGLY_CELLS, _SINGLY_CELLS_PER_CHANNEL, _SINGLY_PER_SECOND = 400_000, 24_000, 100_000
_LONGEST_PERIOD = 2100


class Table(NamedTuple):
    """Examples as pairs x steps x features, with the change to predict: NaN where it is unknown."""

    inputs: Floats
    change: Floats


class TabularForecaster(Forecaster):
    """One model for all channels, which predicts the change from the last reading directly at each step."""

    period: PositiveInt | None = None
    seasons: PositiveInt = 7

    singly_: Singly | None = None  # as in a model that the first release stored

    def _inputs(self, history: History, origins: Ints, channels: Ints, steps: Ints, features: Features) -> Floats:
        """Arrange the features as pairs x steps x columns."""
        raise NotImplementedError

    def _predict_change(self, inputs: Floats, steps: Ints) -> Floats:
        """The change at pairs x steps."""
        raise NotImplementedError

    def _settle_seasons(self, data: TrainingData) -> None:
        history = data.longest
        self.period_, _, self.rhythms_, _ = Seasons.of(history, self.cycles_, self.period, self.seasons)
        found = (
            np.ones(len(self.channels_), int) if self.period else find_periods(history.targets.values, history.index)
        )
        week = "week" in self.cycles_ and steps_per("week", history.index)
        fallback = week if week and week <= _LONGEST_PERIOD and week != self.period_ and not self.period else 1
        differs = (self.period_ % found != 0) & (found <= _LONGEST_PERIOD)
        self.singly_ = Singly(np.array([np.full(len(found), self.period_), np.where(differs, found, fallback)]))

    @property
    def _seasons(self) -> Seasons:
        return Seasons(self.period_, self.seasons, self.rhythms_, self.singly_ is not None)

    def _fit_singly(self, data: TrainingData) -> None:
        assert self.singly_ is not None
        rng, count, parts = np.random.default_rng(self._seed()), min(self.horizon_, _STEPS_PER_PAIR), []
        cells = self._affordable(
            min(_SINGLY_CELLS_PER_CHANNEL * len(self.channels_), _SINGLY_CELLS), _SINGLY_PER_SECOND
        )
        for history, origins, channels in sample_windows(data.train, cells // count, rng):
            steps = self._some_steps(len(origins), count, rng)
            inputs, change = (
                self.singly_.inputs(history, origins, channels, steps),
                _change(history, origins, channels, steps),
            )
            parts.append((inputs.reshape(steps.size, -1), change.ravel(), channels.repeat(count), steps.ravel()))
        inputs, change, channels, steps = map(np.concatenate, zip(*parts, strict=True))
        self.singly_ = self.singly_.fitted(inputs, change, channels, steps, self.horizon_)

    def _settle_gains(self, data: TrainingData) -> None:
        """For each channel, weigh the shared model's change and that of its own by what served it on the held-out rows.

        The shared model would otherwise move a channel that seldom moves as much as it does the others.
        """
        self._fit_singly(data)
        assert self.singly_ is not None
        width, rng, count = len(self.channels_), np.random.default_rng(0), min(self.horizon_, _STEPS_PER_PAIR)
        gains, shares = (grid.ravel() for grid in np.meshgrid(_GAINS, _SHARES))
        losses, sizes, apart = np.zeros((width, len(gains))), np.zeros((width, 1)), np.zeros((width, 1))
        pairs = min(_GAIN_PAIRS_PER_CHANNEL * width, _GAIN_CELLS // count)
        for history, origins, channels in sample_windows(data.validation, pairs, rng) if data.validation else ():
            steps = self._some_steps(len(origins), count, rng)
            inputs, change = self._table(history, origins, channels, steps)
            found = self._predict_change(inputs, steps), self.singly_.change(history, origins, channels, steps), change
            shared, single, change = (np.where(np.isnan(change), 0, values) for values in found)
            for number, (gain, share) in enumerate(zip(gains, shares, strict=True)):
                errors = np.abs(change - (1 - share) * gain * shared - share * single).sum(axis=1)
                losses[:, number] += np.bincount(channels, errors, width)
            sizes[:, 0] += np.bincount(channels, np.abs(shared).sum(axis=1), width)
            apart[:, 0] += np.bincount(channels, np.abs(shared - single).sum(axis=1), width)
        losses += (_GAIN_PRIOR * sizes + 1e-9) * (gains - 1) ** 2
        # One channel's held-out rows are few, so its share is drawn towards the one that serves all.
        usual = shares[
            (losses.sum(axis=0) + (_SHARE_PRIOR * apart.sum() + 1e-9) * (shares - _USUAL_SHARE) ** 2).argmin()
        ]
        losses += (_SHARE_PRIOR * apart + 1e-9) * (shares - usual) ** 2
        best = losses.argmin(axis=1)
        self.gains_, self.shares_ = (gains * (1 - shares))[best], shares[best]

    @property
    def _shares_weights(self) -> bool:
        return True

    def _responds(self) -> bool:
        return True

    def _add_channels(self, like: Ints, is_new: np.ndarray) -> None:
        """A new channel has the shared model alone."""
        assert self.singly_ is not None
        assert self.singly_.weights is not None
        self.gains_, self.shares_ = np.where(is_new, 1, self.gains_[like]), np.where(is_new, 0, self.shares_[like])
        self.singly_ = Singly(self.singly_.periods[:, like], self.singly_.weights[like])

    def _affordable(self, examples: int, per_second: float) -> int:
        """What the time limit buys. A finished fit on fewer examples beats one that is cut short on more."""
        if self.max_time_s is None:
            return examples
        return min(examples, max(int(per_second * self.max_time_s), _FEWEST_EXAMPLES))

    def _every_step(self, pairs: int) -> Ints:
        return np.broadcast_to(np.arange(self.horizon_), (pairs, self.horizon_))

    def _some_steps(self, pairs: int, count: int, rng: np.random.Generator) -> Ints:
        """For each pair, one step from each of `count` equal parts of the horizon."""
        steps: Ints = ((np.arange(count) + rng.random((pairs, count))) * self.horizon_ / count).astype(int)
        return steps

    def _table(self, history: History, origins: Ints, channels: Ints, steps: Ints) -> Table:
        features = build_features(history, origins, channels, steps, self._seasons)
        change = _change(history, origins, channels, steps)
        return Table(self._inputs(history, origins, channels, steps, features), change)

    def _sample(self, splits: Sequence[Split], pairs: int, steps: Ints | int, rng: np.random.Generator) -> Table:
        """Draw pairs, each at the given steps or at that many random ones."""
        tables = []
        for history, origins, channels in sample_windows(splits, pairs, rng):
            if isinstance(steps, int):
                chosen = self._some_steps(len(origins), steps, rng)
            else:
                chosen = np.broadcast_to(steps, (len(origins), len(steps)))
            tables.append(self._table(history, origins, channels, chosen))
        return Table(*(np.concatenate(parts) for parts in zip(*tables, strict=True)))

    def _forecast(self, history: History, origins: Ints) -> Floats:
        width = history.targets.width
        rows, channels = np.repeat(origins, width), np.tile(np.arange(width), len(origins))
        steps = self._every_step(len(rows))
        features = build_features(history, rows, channels, steps, self._seasons)
        inputs = self._inputs(history, rows, channels, steps, features)
        local = history.local_steps(rows, steps) if self._seasons.local else steps
        change = self._predict_change(inputs, local) * self.gains_[channels, None]
        if self.singly_ is not None and self.shares_.any():
            change += self.singly_.change(history, rows, channels, steps) * self.shares_[channels, None]
        forecasts: Floats = features.last[:, None] + change
        return forecasts.reshape(len(origins), width, -1).transpose(0, 2, 1)

    @property
    def _lookback(self) -> int:
        return max(lookback(self._seasons), self.singly_.lookback if self.singly_ else 0)

    def _set_state(self, state: dict[str, Any]) -> None:
        super()._set_state(state | ({"singly_": Singly(*state["singly_"])} if "singly_" in state else {}))


def _change(history: History, origins: Ints, channels: Ints, steps: Ints) -> Floats:
    future = history.targets.future(origins, history.horizon, channels)[..., 0]
    change: Floats = np.take_along_axis(future, steps, axis=1) - history.targets.context(origins, 1, channels)[..., 0]
    return change
