"""The base of neural forecasters."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
from pydantic import NonNegativeInt, PositiveInt
from sktime.forecasting.base import ForecastingHorizon
from torch import Tensor, nn

from rackcast.errors import InputError, PluginError, warn
from rackcast.series import Floats, History, Ints
from rackcast.training import LossName, NeuralEstimator, earlier_self, masked_loss

from ._base import Forecaster
from ._cost import CostEstimate, DataSize
from ._quantile_head import QuantileHead
from ._sketch import Sketch
from ._splits import Split, TrainingData, sample_windows
from ._windows import Normalisation, Shape, Window, gather_window

_VALIDATION_BATCHES = 8
_FEWEST_QUANTILE_ORIGINS = 100
_POINT_SHARE = 0.92
"""Of the time for training. The quantiles have the rest."""
_BATCHES_AT_ONCE = 2
"""Without gradients, this many training batches fit in the memory of one."""
_SETUP_S, _WINDOW_S, _CHANNEL_S, _COST_OF_GRADIENTS = 1.0, 4e-4, 2e-4, 3

Part = tuple[History, Ints, Ints | None]
"""A history, origins in it, and one channel per origin or None for all."""


class TorchForecaster(Forecaster, NeuralEstimator):
    """A neural forecaster that needs only `_build_network`.

    One network learns all the series of a panel. `pretrain` on a panel gives `fit` its starting weights.

    Parameters
    ----------
    context_length : int, optional
        Rows before the origin that the network sees; by default four horizons, within 32 to 192.
    per_channel : bool, default=False
        Show the network one channel at a time, so that all channels share it.
    normalisation : {"last", "mean", "none"}, default="last"
        What each window is centred on, before it is divided by its own spread.
    loss : {"mae", "mse", "huber"}, default="mae"
        What training minimises.
    calendar : bool, default=True
        Give the network the phase of each cycle in `cycles_`.
    quantile_steps : int, default=150
        Steps in which a small second network learns the quantiles of the first one's errors. 0 leaves it out.
    """

    context_length: PositiveInt | None = None
    per_channel: bool = False
    normalisation: Normalisation = "last"
    loss: LossName = "mae"
    calendar: bool = True
    quantile_steps: NonNegativeInt = 150

    _quantile_head: QuantileHead | None = None
    channel_numbers_: Ints | None = None
    """Once channels were added after the fit: for each channel, the one that the network takes it for."""

    _tags = {"capability:pretrain": True}

    def _build_network(self, shape: Shape) -> nn.Module:
        """A module that maps a `Window` to batch x horizon x channels, in the units of `Window.past`."""
        raise NotImplementedError

    def _point_forecast(self, window: Window) -> Tensor:
        """The forecast in standardised units. Override it where the network returns more than that."""
        forecast = self.network_(window)
        expected = (len(window.past), self.horizon_, window.past.shape[2])
        if forecast.shape != expected:
            raise PluginError(
                f"The network of {type(self).__name__} must return batch x horizon x channels, "
                f"here {expected}; it returned {tuple(forecast.shape)}."
            )
        return window.denormalise(forecast)

    def _loss(self, window: Window, target: Tensor) -> Tensor:
        """The loss on one batch. `target` is in standardised units, and NaN where it must not count."""
        return masked_loss(self._point_forecast(window), target, self.loss)

    def _window(self, history: History, origins: Ints, channels: Ints | None) -> Window:
        """The inputs at these origins. Override it to return a subclass of `Window` with more tensors."""
        window = gather_window(
            history,
            origins,
            channels,
            context=self.context_length_,
            cycles=self.cycles_,
            normalisation=self.normalisation,
        )
        if self.channel_numbers_ is None:
            return window
        return dataclasses.replace(window, channel=torch.tensor(self.channel_numbers_)[window.channel])

    def _target(self, history: History, origins: Ints, channels: Ints | None) -> Tensor:
        """What `_loss` is given to compare with. The network never sees it."""
        return torch.from_numpy(history.targets.future(origins, history.horizon, channels))

    @property
    def _shape(self) -> Shape:
        known = len(self.known_ahead_) + 2 * len(self.cycles_)
        return Shape(
            context=self.context_length_,
            horizon=self.horizon_,
            channels=1 if self.per_channel else len(self.channels_),
            past_features=len(self.covariates_) + known,
            future_features=known,
            covariates=len(self.covariates_),
        )

    @property
    def _lookback(self) -> int:
        return self.context_length_

    @property
    def _shares_weights(self) -> bool:
        return self.per_channel

    def _responds(self) -> bool:
        """A network that sees one channel at a time cannot tell that each answers a covariate in its own way."""
        return self.per_channel and len(self.channels_) > 1 and bool(self.known_ahead_)

    def _add_channels(self, like: Ints, is_new: np.ndarray) -> None:
        self.channel_numbers_ = like if self.channel_numbers_ is None else self.channel_numbers_[like]
        if self._quantile_head is not None:
            self._quantile_head.channel_numbers_ = self.channel_numbers_

    def _estimate_cost(self, size: DataSize) -> CostEstimate:
        """That of a small recurrent network."""
        window_s = _WINDOW_S * (size.channels if self.per_channel else 1) / _COST_OF_GRADIENTS
        forecast_s = window_s + _CHANNEL_S * size.channels
        return CostEstimate(_SETUP_S + 100 * forecast_s, forecast_s, _WINDOW_S * self.batch_size)

    def _train(self, data: TrainingData) -> None:
        self.channel_numbers_ = None
        self._settle_inputs(len(data.longest))

        def validation() -> Iterator[tuple[Window, Tensor]]:
            rng = np.random.default_rng(0)
            size, windows = _BATCHES_AT_ONCE * self.batch_size, sum(len(split.origins) for split in data.validation)
            for _ in range(_VALIDATION_BATCHES if windows * len(self.channels_) > size else 1):
                yield self._draw(data.validation, size, rng)

        self._fit_network(
            draw_batch=lambda rng: self._draw(data.train, self.batch_size, rng),
            loss=lambda batch: self._loss(*batch),
            validation=validation if data.validation else None,
            deadline=data.deadline.share(_POINT_SHARE if self.quantile_steps else 1),
        )

    def _after_training(self, data: TrainingData) -> None:
        self._quantile_head = None
        if (steps := min(self.quantile_steps, self.max_steps)) and sum(
            len(split.origins) for split in data.train
        ) >= _FEWEST_QUANTILE_ORIGINS:
            head = QuantileHead(max_steps=steps, random_state=self._seed())
            self._quantile_head = head.fit(self._forecast, data.train, data.deadline)

    def _sketch_batch(self, history: History, origins: Ints, with_spread: bool) -> Sketch:
        sketch = super()._sketch_batch(history, origins, with_spread)
        if with_spread and sketch.spread is None and self._quantile_head is not None:
            return self._quantile_head.sketch(history, origins, sketch.point)
        return sketch

    @property
    def _rows_read(self) -> int:
        return max(super()._rows_read, self._quantile_head.lookback + self.max_gap + 2 if self._quantile_head else 0)

    def _settle_inputs(self, rows: int) -> None:
        if pretrained := getattr(self, "pretrained_", None):
            self.context_length_: int = pretrained["shape"]["context"]
            self.cycles_ = pretrained["cycles"]
            return
        if (earlier := earlier_self(self)) is not None:  # more rows may hold another cycle, which its weights lack
            self.context_length_, self.cycles_ = earlier.context_length_, earlier.cycles_
            return
        if not self.calendar:
            self.cycles_ = []
        wanted = self.context_length or int(np.clip(4 * self.horizon_, 32, 192))
        self.context_length_ = min(wanted, max(rows // 2, 1))
        if self.context_length_ < wanted:
            warn(f"With {rows} rows to learn from, the context shrinks from {wanted} to {self.context_length_}.")

    def _draw(self, splits: Sequence[Split], count: int, rng: np.random.Generator) -> tuple[Window, Tensor]:
        drawn = sample_windows(splits, count, rng)
        return self._batch((history, origins, picks if self.per_channel else None) for history, origins, picks in drawn)

    def _batch(self, parts: Iterable[Part]) -> tuple[Window, Tensor]:
        windows, targets = zip(*((self._window(*part), self._target(*part)) for part in parts), strict=True)
        return type(windows[0]).join(windows).to(self._device), torch.cat(targets).to(self._device)

    def _forecast(self, history: History, origins: Ints) -> Floats:
        width, size = history.targets.width, _BATCHES_AT_ONCE * self.batch_size
        rows = np.repeat(origins, width) if self.per_channel else origins
        channels = np.tile(np.arange(width), len(origins))
        batches = []
        with torch.no_grad():
            for start in range(0, len(rows), size):
                batch = slice(start, start + size)
                window = self._window(history, rows[batch], channels[batch] if self.per_channel else None)
                batches.append(self._point_forecast(window.to(self._device)).cpu().numpy())
        forecasts: Floats = np.concatenate(batches)
        return forecasts.reshape(len(origins), width, -1).transpose(0, 2, 1) if self.per_channel else forecasts

    def _new_network(self) -> nn.Module:
        network = self._build_network(self._shape)
        if pretrained := getattr(self, "pretrained_", None):
            if Shape(**pretrained["shape"]) != self._shape:
                raise InputError(
                    f"The network was pretrained for {Shape(**pretrained['shape'])}, but this data needs "
                    f"{self._shape}. Give both the same columns; with per_channel=True, only the same covariates."
                )
            network.load_state_dict({name: torch.as_tensor(weight) for name, weight in pretrained["weights"].items()})
        return network

    def _horizon_to_learn(self, fh: ForecastingHorizon | None, indexes: Sequence[pd.Index]) -> int:
        if pretrained := getattr(self, "pretrained_", None):
            return int(pretrained["shape"]["horizon"])
        return super()._horizon_to_learn(fh, indexes)

    def _pretrain(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: ForecastingHorizon | None) -> None:
        trained = self.clone().fit(y, X, fh)
        self.pretrained_: dict[str, Any] = {
            "shape": dataclasses.asdict(trained._shape),
            "cycles": trained.cycles_,
            "weights": {name: weight.cpu() for name, weight in trained.network_.state_dict().items()},
        }

    def _get_state(self) -> dict[str, Any]:
        state = super()._get_state()
        state.pop("pretrained_", None)
        return state | {"quantile_head": self._quantile_head and self._quantile_head._get_state()}

    def _set_state(self, state: dict[str, Any]) -> None:
        if head := state.pop("quantile_head", None):
            self._quantile_head = QuantileHead.from_state(head)
        super()._set_state(state)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Tiny settings for conformance checks. Override it to shrink the network too."""
        tiny = {"max_steps": 2, "batch_size": 8, "context_length": 8}
        return [tiny, tiny | {"per_channel": not cls.per_channel, "normalisation": "mean"}]
