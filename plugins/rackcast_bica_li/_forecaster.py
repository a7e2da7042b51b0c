"""BiCA-LI as a forecaster, and the training of both its tasks."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn
from torch.nn import functional

from rackcast.forecasting import CostEstimate, DataSize, Shape, Split, TorchForecaster, TrainingData, Window
from rackcast.series import Floats, History, Ints, Readings
from rackcast.training import masked_loss

from ._examples import Examples, LabelledWindow, Lesson
from ._losses import LossName, likelihood_loss
from ._network import Network, Output
from ._settings import PAPER, TINY, NetworkSettings

_WINDOWS_AT_ONCE = 512
_LEAST_COUNTER_SPREAD = 1e-3


class BiCALIForecaster(NetworkSettings, TorchForecaster):
    """A BiLSTM and an Informer, joined by cross-attention in both directions.

    Fitted alone it learns only to forecast. `BiCALIDetector` trains one on both tasks; see its `as_forecaster`.

    Parameters
    ----------
    loss : {"mae", "mse"}, default="mae"
        A Laplace likelihood, or the paper's Gaussian one.

    Examples
    --------
    >>> import pandas as pd
    >>> from rackcast_bica_li import BiCALIForecaster
    >>> BiCALIForecaster(max_steps=5).fit(pd.Series([1.0, 2.0, 6.0] * 50), fh=[1, 2]).predict().shape
    (2,)
    """

    loss: LossName = "mae"
    per_channel: bool = True

    presets = {"paper": PAPER | {"per_channel": False}}

    # Declared on the class, so that they outlive the reset with which sktime begins a fit.
    _lesson: Lesson | None = None
    counters_: np.ndarray | None = None

    def _fit_both_tasks(self, y: pd.DataFrame, lesson: Lesson, counters: np.ndarray, horizon: int) -> Self:
        """Fit, and train the classifier too. `counters` flags columns of `y`."""
        self._lesson, self.counters_ = lesson, counters
        try:
            self.fit(y, fh=list(range(1, horizon + 1)))
        finally:
            del self._lesson
        return self

    def _assess(self, history: History, origins: Ints) -> tuple[Floats, Floats]:
        """Standardised errors as origins x horizon x channels, and the log-odds that the row before each is faulty."""
        nothing_known = Readings(np.empty((len(history) + self.horizon_, 0)), self.max_gap)
        history = self._prepared((), replace(history, horizon=self.horizon_, known_ahead=nothing_known))
        errors, logits = [], []
        with torch.inference_mode():
            for start in range(0, len(origins), _WINDOWS_AT_ONCE):
                batch = origins[start : start + _WINDOWS_AT_ONCE]
                window = self._window(history, batch, None).to(self._device)
                output: Output = self.network_(window)
                forecast = window.denormalise(output.mean).cpu().numpy()
                errors.append(history.targets.future(batch, self.horizon_) - forecast)
                logits.append(output.logit.cpu().numpy())
        return np.concatenate(errors), np.concatenate(logits)

    def _build_network(self, shape: Shape) -> nn.Module:
        whitenings = None if self.whitenings_ is None else torch.tensor(self.whitenings_, dtype=torch.float32)
        return Network(shape, self, centred=self.normalisation != "none", whitenings=whitenings)

    def _estimate_cost(self, size: DataSize) -> CostEstimate:
        """Its few tokens make a step cheaper than a recurrent network's."""
        usual = super()._estimate_cost(size)
        return usual._replace(step_s=0.7 * usual.step_s)

    def _train(self, data: TrainingData) -> None:
        self._examples, self.whitenings_ = None, None
        if self._lesson is not None and self.counters_ is not None:
            whole = (data.validation or data.train)[0].history
            self._examples = Examples(whole, self._lesson, self.counters_, len(data.longest))
            self.whitenings_ = self._examples.whitenings() if self._lesson.oddness else None
            # One short stretch cannot tell when a classifier is done: under drift it prefers the untrained one.
            data = replace(data, validation=[])
        super()._train(data)
        del self._examples

    def _window(self, history: History, origins: Ints, channels: Ints | None) -> Window:
        window = super()._window(history, origins, channels)
        if self.counters_ is None or not self.counters_.any():
            return window
        # A counter's level is always new, so it is centred, though a detector's other channels are not.
        counters, past = torch.from_numpy(self.counters_), window.past
        level = past[:, -1:] * counters
        spread = torch.where(counters, past.std(dim=1, correction=0, keepdim=True) + _LEAST_COUNTER_SPREAD, 1)
        return replace(window, past=(past - level) / spread, level=level, spread=spread)

    def _draw(self, splits: Sequence[Split], count: int, rng: np.random.Generator) -> tuple[Window, Tensor]:
        if self._examples is None:
            return super()._draw(splits, count, rng)
        window, target = self._examples.draw(count, rng, self._window)
        return window.to(self._device), target.to(self._device)

    def _point_forecast(self, window: Window) -> Tensor:
        return window.denormalise(self.network_(window).mean)

    def _loss(self, window: Window, target: Tensor) -> Tensor:
        output: Output = self.network_(window)
        forecast = window.denormalise(output.mean)
        if not self.network_.training:
            # Validation needs a measure that stays the same while the variances are learnt.
            return masked_loss(forecast, target, self.loss)
        regression = likelihood_loss((target - forecast) / window.spread, output.log_variance, window.spread, self.loss)
        if not isinstance(window, LabelledWindow):
            return regression
        classification = functional.binary_cross_entropy_with_logits(output.logit.float(), window.anomalous)
        return cast(Network, self.network_).task_weights.forward(regression, classification)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Tiny settings for conformance checks."""
        return [TINY, TINY | {"per_channel": False, "normalisation": "none", "loss": "mse"}]
