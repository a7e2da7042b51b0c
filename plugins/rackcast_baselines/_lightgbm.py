"""Gradient-boosted trees."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import lightgbm
import numpy as np
from pydantic import PositiveFloat, PositiveInt
from threadpoolctl import threadpool_limits

from rackcast.base import Deadline
from rackcast.forecasting import CostEstimate, DataSize, Split, TrainingData
from rackcast.series import Floats, History, Ints

from ._features import Features
from ._tabular import TabularForecaster

_PATIENCE = 30
_EXAMPLES_PER_SECOND = 25_000


class LightGBMForecaster(TabularForecaster):
    """Boosted trees with an L1 loss: one model for all channels and steps, on changes from the last reading.

    The number of trees is chosen on held-out rows, and the model is then fitted again on all rows.

    Parameters
    ----------
    period : int, optional
        Steps in a season. By default a day where the data spans two, else the period found in it.
    seasons : int, default=7
        How many earlier seasons to look at.
    max_trees : int, default=400
        The most trees to grow.
    learning_rate : float, default=0.08
        How much of its correction each tree adds.
    leaves : int, default=24
        The most leaves in a tree.
    min_leaf_size : int, default=100
        The fewest examples in a leaf.
    max_examples : int, default=150000
        How many (origin, channel, step) examples to draw.

    Examples
    --------
    >>> import pandas as pd
    >>> from rackcast_baselines import LightGBMForecaster
    >>> LightGBMForecaster().fit(pd.Series([1.0, 2.0, 6.0] * 200), fh=[1, 2, 3]).predict().round().tolist()
    [1.0, 2.0, 6.0]
    """

    max_trees: PositiveInt = 400
    learning_rate: PositiveFloat = 0.08
    leaves: PositiveInt = 24
    min_leaf_size: PositiveInt = 100
    max_examples: PositiveInt = 150_000

    channel_numbers_: Ints | None = None
    """Once channels were added after the fit: for each channel, the one that the trees take it for."""

    _training_share = 0.5

    def _estimate_cost(self, size: DataSize) -> CostEstimate:
        examples = min(self.max_examples, size.rows * size.channels * size.horizon)
        fit_s = examples / _EXAMPLES_PER_SECOND * (self.max_trees / 400) ** 0.5
        return CostEstimate(0.2 + fit_s + 0.005 * size.channels, (1e-4 + 5e-6 * size.horizon) * size.channels)

    def _add_channels(self, like: Ints, is_new: np.ndarray) -> None:
        super()._add_channels(like, is_new)
        self.channel_numbers_ = like if self.channel_numbers_ is None else self.channel_numbers_[like]

    def _train(self, data: TrainingData) -> None:
        self.channel_numbers_ = None
        self._settle_seasons(data)
        self.booster_ = self._boost(data, self.max_trees)
        self._settle_gains(data)

    def _retrain(self, data: TrainingData) -> None:
        if self.booster_ is None or data.deadline.passed:
            return
        self._fit_singly(data)
        trees = self.booster_.num_trees()
        again = self._boost(data, trees)
        # A refit that the time limit cut short would be worse than the model it replaces.
        if again is not None and again.num_trees() >= 0.8 * trees:
            self.booster_ = again

    def _boost(self, data: TrainingData, trees: int) -> lightgbm.Booster | None:
        seed = self._seed()
        rng = np.random.default_rng(seed)
        examples = self._affordable(self.max_examples, _EXAMPLES_PER_SECOND)
        inputs, change = self._examples(data.train, examples, rng)
        if not len(change):
            return None
        settings = {
            "objective": "l1",
            "learning_rate": self.learning_rate,
            "num_leaves": max(2, self.leaves),
            "min_data_in_leaf": min(self.min_leaf_size, max(2, len(change) // 50)),
            "feature_fraction": 0.4,
            "max_bin": 63,
            "bin_construct_sample_cnt": 20_000,
            "seed": seed,
            "deterministic": True,
            "force_col_wise": True,
            "verbose": -1,
            **_threads(),
        }
        train, held_out = lightgbm.Dataset(inputs, change), []
        callbacks: list[Callable[..., None]] = [_stop_at(data.deadline)]
        if data.validation and len((later := self._examples(data.validation, examples // 4, rng))[1]):
            held_out.append(lightgbm.Dataset(*later, reference=train))
            callbacks.append(lightgbm.early_stopping(_PATIENCE, verbose=False))
        return lightgbm.train(settings, train, trees, valid_sets=held_out, callbacks=callbacks)

    def _examples(self, splits: Sequence[Split], count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        pairs = sum(len(split.origins) for split in splits) * len(self.channels_)
        if not pairs:
            return np.empty((0, 0)), np.empty(0)
        steps = int(np.clip(-(-count // pairs), min(2, self.horizon_), self.horizon_))
        inputs, change = self._sample(splits, max(1, count // steps), steps, rng)
        known = ~np.isnan(change)
        return inputs[known], change[known]

    def _inputs(self, history: History, origins: Ints, channels: Ints, steps: Ints, features: Features) -> Floats:
        numbers = channels if self.channel_numbers_ is None else self.channel_numbers_[channels]
        per_pair = np.column_stack([features.recent, features.state, numbers])
        return np.concatenate(
            [
                np.broadcast_to(per_pair[:, None], (*steps.shape, per_pair.shape[1])),
                features.seasonal,
                features.covariates,
                steps[..., None],
                history.phases(origins[:, None] + steps, [cycle for cycle in self.cycles_ if cycle != "year"]),
            ],
            axis=-1,
            dtype=np.float32,
        )

    def _predict_change(self, inputs: Floats, steps: Ints) -> Floats:
        if self.booster_ is None:
            return np.zeros(inputs.shape[:2])
        change = self.booster_.predict(inputs.reshape(-1, inputs.shape[2]), **_threads())
        return np.asarray(change).reshape(inputs.shape[:2])

    def _get_state(self) -> dict[str, Any]:
        return super()._get_state() | {"booster_": self.booster_ and self.booster_.model_to_string()}

    def _set_state(self, state: dict[str, Any]) -> None:
        # Parsing trees is parallel too, and takes no setting for it.
        with threadpool_limits(_threads().get("num_threads"), "openmp"):
            booster = state["booster_"] and lightgbm.Booster(model_str=state["booster_"])
        super()._set_state(state | {"booster_": booster})

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's checks."""
        return [{"max_trees": 3, "max_examples": 500}, {"max_trees": 2, "max_examples": 500, "period": 3}]


def _threads() -> dict[str, Any]:
    """On macOS torch and LightGBM each load an OpenMP runtime, and a second LightGBM thread can crash the process."""
    return {"num_threads": 1} if sys.platform == "darwin" else {}


def _stop_at(deadline: Deadline) -> Callable[[lightgbm.callback.CallbackEnv], None]:
    def stop(env: lightgbm.callback.CallbackEnv) -> None:
        if deadline.passed:
            raise lightgbm.callback.EarlyStopException(env.iteration, env.evaluation_result_list or [])

    return stop
