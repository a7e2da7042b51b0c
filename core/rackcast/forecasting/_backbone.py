"""The forecaster that joins any backbone to any adapter."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor, nn

from rackcast import _factories
from rackcast.adapters import Adapter, Backbone, ForecastingBackbone, Inputs, States, find_backbone
from rackcast.errors import InputError
from rackcast.plugins import installed
from rackcast.series import Floats, History, Ints, step_seconds
from rackcast.training import LossName, NeuralEstimator, masked_loss, seeded

from ._backbone_training import COST_OF_GRADIENTS, BackboneTraining
from ._backbone_windows import gather_inputs, recent_rows
from ._base import Forecaster
from ._cost import CostEstimate, DataSize
from ._splits import TrainingData
from ._state_cache import recent_states
from ._trained_head import WithTrainedHead

_SERIES_AT_ONCE = 1024
_SETUP_S, _SMALL_BACKBONE_S = 0.3, 0.002
_USUAL_CALIBRATION, _FEWEST_HELD_OUT, _FEWEST_WINDOWS = 40, 60, 240


class BackboneForecaster(Forecaster, NeuralEstimator):
    """Forecasts from a pretrained backbone, as it is or through an adapter. One that only encodes gets a trained head.

    Parameters
    ----------
    backbone : str, Path or Backbone, optional
        A registered name, a file or folder, a hub name (`owner/name`, optionally `@revision`), or the object itself.
    adapter : str or Adapter, optional
        Any registered adapter, by name or as `rackcast.adapter("lora", r=4)`. The backbone stays frozen.
    context_length : int, optional
        How many rows the backbone reads; by default, as it chooses. One that only encodes keeps its `lookback`.
    loss : {"huber", "mse", "mae"}, default="huber"
        What training minimises.
    huber_delta : float, default=0.005
        In standard deviations of the channel.
    max_windows : int, default=2000
        The most origins to train on. They are spread evenly over the training rows.
    cache_mb : float, default=1024
        Memory for the hidden states of training windows, where the adapter leaves those unchanged. Windows that do
        not fit pass through the backbone again in each epoch.
    gain_confidence : float or None, default=0.95
        What was learnt is kept as far as it is this sure to gain on the held-out rows. None keeps all of it.
    calibration_origins : int, default=200
        The most held-out origins to forecast from for the intervals. 0 serves the backbone's quantiles as they are.

    Attributes
    ----------
    network_ : the backbone, or a peft.PeftModel around it
    kept_share_ : float
        How far the weights went from their start to their trained values, from 0 for the backbone alone to 1.
    """

    backbone: str | Path | Backbone | None = None
    adapter: str | Adapter | None = None
    context_length: PositiveInt | None = None
    loss: LossName = "huber"
    huber_delta: PositiveFloat = 0.005
    max_windows: PositiveInt = 2000
    cache_mb: NonNegativeFloat = 1024
    gain_confidence: Annotated[float, Field(ge=0.5, lt=1)] | None = 0.95
    calibration_origins: NonNegativeInt = 200

    _mixed_precision = False  # a backbone that feeds on its own output adds up rounding errors

    def __post_init__(self) -> None:
        spec = next((spec for spec in installed().specs("backbone") if spec.name == self.backbone), None)
        if isinstance(self.backbone, Backbone):
            self.set_tags(**{"capability:exogenous": getattr(self.backbone, "takes_covariates", False)})
        elif spec is not None or self.backbone is None:
            self.set_tags(**{"capability:exogenous": spec is not None and "covariates" in spec.capabilities})

    def _find_backbone(self) -> Backbone:
        """The pretrained backbone. It is never changed, since `network_` is built on a copy."""
        if self.backbone is None:
            raise InputError(f"{type(self).__name__} needs a backbone. Give one, as in backbone='chronos-2'.")
        return find_backbone(self.backbone)

    def _new_adapter(self) -> Adapter | None:
        return _factories.adapter(self.adapter) if isinstance(self.adapter, str) else self.adapter

    def _configure(self, backbone: ForecastingBackbone) -> None:
        """Give the copy whatever this forecaster's settings say about it."""
        channels, row_s = len(self.channels_), step_seconds(max(self._histories.values(), key=len).index)
        context_length = self._context_length(self.horizon_, channels, row_s)
        backbone.configure(horizon=self.horizon_, context_length=context_length, channels=channels)

    def _context_length(self, horizon: int, channels: int, row_s: float | None) -> int | None:
        """None leaves it to the backbone."""
        return self.context_length

    @property
    def _trains_backbone(self) -> bool:
        return False

    @property
    def _lookback(self) -> int:
        return max(self._backbone.lookback, self._adapter.rows_to_read if self._adapter else 0)

    @property
    def _shares_weights(self) -> bool:
        adapter = self._new_adapter()
        return adapter is None or not adapter.mixes_channels

    def _estimate_cost(self, size: DataSize) -> CostEstimate:
        origin_s, adapter = self._estimate_origin_s(size), self._new_adapter()
        fit_s = _SETUP_S + min(self.calibration_origins, _USUAL_CALIBRATION) * origin_s
        if not self.max_steps or not (adapter or self._trains_backbone):
            return CostEstimate(fit_s, origin_s)
        window_s = origin_s / (size.channels if self._shares_weights else 1)
        step_s = self.batch_size * window_s * (1 if adapter and adapter.readout_only else COST_OF_GRADIENTS)
        return CostEstimate(fit_s + _FEWEST_HELD_OUT * window_s, origin_s, step_s, _FEWEST_WINDOWS // self.batch_size)

    def _estimate_origin_s(self, size: DataSize) -> float:
        found = self._find_backbone()
        if not isinstance(found, ForecastingBackbone) or not found.cost_s:
            return _SMALL_BACKBONE_S * size.channels
        backbone = type(found)._from_state(found._get_state())
        context_length = self._context_length(size.horizon, size.channels, size.row_s)
        backbone.configure(horizon=size.horizon, context_length=context_length, channels=size.channels)
        return float(backbone.cost_s * (size.channels + size.covariates * backbone.takes_covariates))

    def _learn_from_all_rows(self) -> None:
        self._build_on(self._find_backbone())
        super()._learn_from_all_rows()

    def _train(self, data: TrainingData) -> None:
        adapter, self.kept_share_ = self._adapter, 1.0
        if self.max_steps and (adapter or self._trains_backbone or self._encoder is not self._backbone):
            self._keep(BackboneTraining(self, adapter).run(data))
        else:
            self._fit_network(lambda rng: None, lambda batch: torch.zeros(()), None, data.deadline)
            self._keep(1.0)

    def _build_on(self, pretrained: Backbone) -> None:
        self._adapter = adapter = self._new_adapter()
        self._pretrained = pretrained
        self._encoder = type(pretrained)._from_state(pretrained._get_state()).requires_grad_(self._trains_backbone)
        with seeded(self._seed()):
            encoder = self._encoder
            self._backbone: ForecastingBackbone = (
                encoder if isinstance(encoder, ForecastingBackbone) else WithTrainedHead(encoder, self.horizon_)
            )
        self._configure(self._backbone)
        self._backbone.to(self._device).eval()
        self._takes_spikes = self._backbone.takes_spikes
        self._keeps_states = not self._trains_backbone and (adapter is None or adapter.readout_only)
        self._needs_all_channels = adapter is not None and adapter.mixes_channels
        covariates = len(self.covariates_) + len(self.known_ahead_) if self._backbone.takes_covariates else 0
        self._origin_cost_s = self._backbone.cost_s * (len(self.channels_) + covariates)

    def _new_network(self) -> nn.Module:
        adapter = self._adapter
        self._peft = None if adapter is None else adapter.adapt(self._encoder, channels=len(self.channels_))
        self._adapter_names = set(self._adapter_weights())
        network: nn.Module = self._peft if self._peft and self._encoder is self._backbone else self._backbone
        return network

    def _keep(self, share: float) -> None:
        self.kept_share_ = share
        if self._peft is not None:  # an adapter need not start as the identity
            (self._peft.base_model.enable_adapter_layers if share else self._peft.base_model.disable_adapter_layers)()

    def _loss(self, forecast: Tensor, target: Tensor) -> Tensor:
        return masked_loss(forecast, target, self.loss, huber_delta=self.huber_delta)

    def _encode(self, inputs: Inputs) -> States:
        return self._backbone.states(inputs.to(self._device))

    def _adapted(self, states: States) -> States:
        return states._replace(hidden=self._backbone.readout(states.hidden))

    @property
    def _is_corrected(self) -> bool:
        return bool(self._adapter and self._adapter.rows_to_read and self.kept_share_)

    def _correction(self, point: Tensor, recent: Callable[[int], Tensor]) -> Tensor:
        """What the adapter adds to the head's forecast. `recent` gives so many of the windows' last rows."""
        if self._adapter is None or not self._is_corrected:
            return torch.zeros_like(point)
        return self._adapter.correct_forecast(self._peft, recent(self._adapter.rows_to_read).to(point.device), point)

    def _point(self, states: States, recent: Callable[[int], Tensor]) -> Tensor:
        point = self._backbone.point(self._adapted(states))
        return point + self._correction(point, recent)

    @torch.no_grad()
    def _states_at(self, history: History, origins: Ints) -> States:
        """What the adapter's readout is given at these origins."""
        return self._encode(gather_inputs(self._backbone, history, origins, None))

    @torch.no_grad()
    def _forecast_quantiles(self, history: History, origins: Ints, alpha: Sequence[float]) -> Floats:
        backbone, width = self._backbone, history.targets.width
        together = width if self._needs_all_channels else min(width, _SERIES_AT_ONCE)
        size, found = max(1, _SERIES_AT_ONCE // together), np.empty((len(alpha), len(origins), width, self.horizon_))
        remembers = self._keeps_states and self._origin_cost_s and len(origins) == 1
        for first in range(0, width, together):
            for start in range(0, len(origins), size):
                rows, columns = slice(start, start + size), slice(first, first + together)
                channels = None if together == width else np.tile(np.arange(width)[columns], (len(origins[rows]), 1))
                inputs = gather_inputs(backbone, history, origins[rows], channels)
                states = recent_states(backbone, inputs.to(self._device)) if remembers else self._encode(inputs)
                adapted = self._adapted(states)
                quantiles = backbone.quantiles(adapted, alpha)
                if self._is_corrected:
                    recent = partial(recent_rows, history, origins[rows], channels)
                    quantiles = quantiles + self._correction(backbone.point(adapted), recent)
                found[:, rows, columns] = quantiles.cpu()
        return found.swapaxes(2, 3).astype(np.float32)

    def _adapter_weights(self) -> dict[str, Tensor]:
        if self._peft is None:
            return {}
        from peft import get_peft_model_state_dict  # slow to import

        return dict(get_peft_model_state_dict(self._peft, save_embedding_layers=False))

    def _get_state(self) -> dict[str, Any]:
        """The backbone is apart from what was trained, so that models can share it."""
        state, adapter_weights = super()._get_state(), self._adapter_weights()
        if set(adapter_weights) != self._adapter_names:
            raise InputError(
                "The model's adapter was merged into its backbone or unloaded, so it could not be built again. "
                "Fit it anew and save that, or save the merged backbone as the `backbone` of a model without adapter."
            )
        weights = self._backbone.state_dict()
        trained = weights if self._trains_backbone else {}
        if not trained and self._encoder is not self._backbone:
            trained = {name: weight for name, weight in weights.items() if name.startswith("head.")}
        del state["network_"]
        return state | {"backbone": self._pretrained, "adapter_weights": adapter_weights, "trained": dict(trained)}

    def _set_state(self, state: dict[str, Any]) -> None:
        pretrained = state.pop("backbone")
        adapter_weights, trained = (
            {name: torch.as_tensor(array) for name, array in state.pop(key).items()}
            for key in ("adapter_weights", "trained")
        )
        super()._set_state(state)
        self._build_on(pretrained)
        with seeded():
            self.network_ = self._new_network()
        if set(adapter_weights) != self._adapter_names:
            raise InputError("The stored adapter does not match the installed one of that name. Train the model again.")
        if adapter_weights:
            from peft import set_peft_model_state_dict

            set_peft_model_state_dict(self._peft, adapter_weights)
        self._backbone.load_state_dict(trained, strict=False)
        self.network_.to(self._device).eval()
        self._keep(self.kept_share_)
