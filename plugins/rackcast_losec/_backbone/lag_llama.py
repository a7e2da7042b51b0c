"""Lag-Llama as a rackcast backbone."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import torch
from scipy.special import stdtrit
from torch import Tensor

from rackcast.adapters import ForecastingBackbone, Inputs, States
from rackcast.errors import InputError

from .._adapters import peft_method  # noqa: F401  (so that PeftModel.from_pretrained knows LOSEC)
from .checkpoint import Checkpoint
from .locating import find_checkpoint, holds_another_kind
from .network import StudentTHead
from .scaler import Scaler
from .tokens import Tape, calendar_around_origin
from .trend import steady_slope

Transfer = Literal["head", "average"]
_SERIES_AT_ONCE = 512  # bounds the key-value cache


class LagLlama(ForecastingBackbone):
    """Forecasts each channel alone, a step at a time, and gives the hidden state behind each step.

    Parameters
    ----------
    checkpoint : str or Path, optional
        A Lag-Llama `.ckpt` file, a hub name (`owner/name`, optionally `@revision`), or a folder from
        `rackcast pretrain`. By default, the small backbone in this package, which is not the released model.
    horizon : int, default=4
        How many steps to generate. It is the length of the hidden states' time axis.
    context_length : int, optional
        How many rows become tokens; by default, as in training. Their lags reach further back.
    """

    trains_quantiles = False  # the paper trains the point forecast alone

    def __init__(
        self, checkpoint: str | Path | Checkpoint | None = None, *, horizon: int = 4, context_length: int | None = None
    ) -> None:
        if horizon < 1 or (context_length is not None and context_length < 1):
            raise InputError(f"horizon and context_length must be at least 1; got {horizon} and {context_length}.")
        found = checkpoint if isinstance(checkpoint, Checkpoint) else find_checkpoint(checkpoint)
        super().__init__(width=found.architecture.width)
        self.network = found.build()
        self._transfer: Transfer = "head"
        self._feeds_back_transfer = True
        self.configure(horizon=horizon, context_length=context_length, channels=1)

    @classmethod
    def from_checkpoint(cls, source: str | Path) -> Self | None:
        return None if holds_another_kind(source) else cls(source)

    def configure(self, *, horizon: int, context_length: int | None, channels: int) -> None:
        self.network.architecture = self.network.architecture.with_context(context_length)
        self.horizon, self.lookback = horizon, self.network.architecture.lookback

    @property
    def head(self) -> StudentTHead:
        """Maps hidden states to the distributions of the steps, in the units of `scaler`."""
        return self.network.head

    def scaler(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """The location and the scale of windows, each batch x channel x 1. A forecast is `loc + scale * mean`."""
        fitted = Scaler.fit(self._as_series(values), original=self.network.architecture.original_inputs)
        return fitted.loc.view(len(values), -1, 1), fitted.scale.view(len(values), -1, 1)

    def encode(self, values: Tensor, seconds: Tensor | None = None) -> Tensor:
        """The hidden states of the next `horizon` steps. Windows shorter than `lookback` are padded."""
        series = self._as_series(values)
        context, channels = self.network.architecture.context_length, values.shape[2]
        calendar = calendar_around_origin(values, seconds, before=context, after=self.horizon)
        parts = -(-len(series) // _SERIES_AT_ONCE)
        calendars = calendar.repeat_interleave(channels, dim=0).tensor_split(parts)
        states = [self._encode(*part) for part in zip(series.tensor_split(parts), calendars, strict=True)]
        return torch.cat(states).view(len(values), channels, self.horizon, self.width)

    def states(self, inputs: Inputs) -> States:
        """As `encode` and `scaler`, on the rows as these weights need them: in the sensors' units, or less a trend."""
        architecture, values = self.network.architecture, inputs.values
        if architecture.original_inputs and inputs.centre is not None and inputs.spread is not None:
            loc, scale = self.scaler(values := inputs.centre + inputs.spread * values)
            centre, spread = inputs.centre.mT, inputs.spread.mT
            return States(self.encode(values, inputs.seconds), (loc - centre) / spread, scale / spread)
        if not architecture.detrends:
            return States(self.encode(values, inputs.seconds), *self.scaler(values))
        slope = steady_slope(self._as_series(values)).view(len(values), -1, 1)
        line = slope * torch.arange(-values.shape[1], self.horizon, device=values.device)
        loc, scale = self.scaler(values := values - line[..., : -self.horizon].mT)
        return States(self.encode(values, inputs.seconds), loc + line[..., -self.horizon :], scale)

    def point(self, states: States) -> Tensor:
        return states.loc + states.scale * self._value_of(states.hidden)

    def quantiles(self, states: States, alpha: Sequence[float]) -> Tensor:
        """Those of the Student-t head, about `point`."""
        student = self.head(states.hidden)
        # The inverse of Student's distribution is slow, and nearly linear in 1 / freedom.
        grid, freedom = np.linspace(1e-6, 0.5, 32), student.df.detach().cpu().numpy()
        standard = [np.interp(1 / freedom, grid, stdtrit(1 / grid, level)) * (level != 0.5) for level in alpha]
        offsets = torch.from_numpy(np.stack(standard, dtype=np.float32)).to(states.hidden.device)
        quantiles: Tensor = self.point(states) + states.scale * student.scale * offsets
        return quantiles

    def _value_of(self, hidden: Tensor) -> Tensor:
        """The paper's transfer block."""
        return self.head.mean(hidden) if self._transfer == "head" else hidden.mean(dim=-1)

    def _encode(self, series: Tensor, calendar: Tensor) -> Tensor:
        architecture = self.network.architecture
        tape = Tape.of(series, calendar, Scaler.fit(series, original=architecture.original_inputs), architecture)
        hidden = self.network.generate(tape, self._value_of if self._feeds_back_transfer else None)
        learning = torch.is_grad_enabled() and any(weight.requires_grad for weight in self.network.parameters())
        return self.network.replay(tape) if learning else hidden

    def _as_series(self, values: Tensor) -> Tensor:
        """From batch x time x channel to (batch x channel) x lookback, with NaN for all that was not read."""
        if values.ndim != 3 or not values.numel():
            raise InputError(f"LagLlama takes windows of batch x time x channel; got the shape {tuple(values.shape)}.")
        series = values[:, -self.lookback :].transpose(1, 2).flatten(end_dim=1)
        series = series.where(series.isfinite(), torch.nan)
        return torch.nn.functional.pad(series, (self.lookback - series.shape[1], 0), value=torch.nan)

    def _get_state(self) -> dict[str, Any]:
        """It is stored whole, so its file may go."""
        return {"architecture": asdict(self.network.architecture), "weights": dict(self.network.state_dict())}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        return cls(Checkpoint.from_plain(state["architecture"], state["weights"]))
