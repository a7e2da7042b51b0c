"""LOSEC as a rackcast adapter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import torch
from peft import PeftModel, get_peft_model
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor

from rackcast.adapters import Adapter, Backbone
from rackcast.errors import InputError

from .block import Attention
from .peft_method import LosecConfig, blocks_of

Ratio = Annotated[float, Field(ge=0, le=1)]


@dataclass(init=False, repr=False, eq=False)
class LosecSettings:
    """What the adapter and the forecaster share.

    Parameters
    ----------
    attention
        Which of the two attentions to use: `"both"`, `"time"`, `"channel"` or `"none"`.
    patch_size
        Steps in a patch; by default half the time axis and at least 2, and never more than all.
    stride
        Steps from one patch to the next; by default half a patch.
    cluster_ratio
        Clusters per channel, from 0 (a single cluster) to 1 (as many as there are channels).
    clusters
        The number of clusters, instead of `cluster_ratio`; at most the number of channels.
    heads
        Each attention takes the greatest common divisor of this and its number of features.
    temperature
        Of the Gumbel-softmax, through which training moves channels between clusters.
    mlp_sizes
        The hidden layers of the MLP that follows the attention.
    cluster_start
        With `"data"`, channels that move together in the training rows start in one cluster, and spare clusters stay
        empty. With `"random"`, as in the paper, only the hidden states decide.
    lead_rows
        With attention over channels, each is also forecast from this many of the latest rows of the channels that
        lead it. A longer delay is not found. 0 switches that off, as in the paper.
    """

    attention: Attention = "both"
    patch_size: PositiveInt | None = None
    stride: PositiveInt | None = None
    cluster_ratio: Ratio = 0.5
    clusters: PositiveInt | None = None
    heads: PositiveInt = 2
    temperature: PositiveFloat = 1.0
    mlp_sizes: Sequence[PositiveInt] = (128, 64)
    cluster_start: Literal["data", "random"] = "data"
    lead_rows: NonNegativeInt = 24


class LosecAdapter(LosecSettings, Adapter):
    """Attends over patches of time and over clusters of channels, after a frozen backbone."""

    readout_only: ClassVar[bool] = True
    _one_hot: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.lead_rows == 1:
            raise InputError("One row shows no change. Set lead_rows to 2 or more, or to 0 for no leaders.")
        if self.stride and self.patch_size and self.stride > self.patch_size:
            raise InputError(
                f"A stride of {self.stride} leaves gaps between patches of {self.patch_size}. Lower stride to "
                f"{self.patch_size} or less."
            )

    def adapt(self, backbone: Backbone, *, channels: int) -> PeftModel:
        steps = _steps_of(backbone)
        patch_size = min(self.patch_size or max(2, math.ceil(steps / 2)), steps)
        config = LosecConfig(
            channels=channels,
            steps=steps,
            width=backbone.width,
            attention=self.attention,
            patch_size=patch_size,
            stride=min(self.stride or math.ceil(patch_size / 2), patch_size),
            clusters=min(self.clusters or max(1, round(self.cluster_ratio * channels)), channels),
            heads=self.heads,
            temperature=self.temperature,
            mlp_sizes=list(self.mlp_sizes),
            one_hot=self._one_hot,
            affinity=self.cluster_start == "data",
            lead_rows=self.rows_to_read,
        )
        return get_peft_model(backbone, config)

    @property
    def rows_to_read(self) -> int:
        return self.lead_rows if self.attention in ("both", "channel") else 0

    def start_from_rows(self, model: PeftModel, rows: Tensor, horizon: int) -> None:
        for block in blocks_of(model):
            block.start_from_rows(rows, horizon)

    def correct_forecast(self, model: PeftModel, recent: Tensor, forecast: Tensor) -> Tensor:
        paths = (block.leaders for block in blocks_of(model) if block.leaders is not None)
        return sum((leaders(recent, forecast) for leaders in paths), torch.zeros_like(forecast))


@torch.no_grad()
def _steps_of(backbone: Backbone) -> int:
    """The length of the hidden states' time axis, which only a trial run shows."""
    weight = next(backbone.parameters(), torch.empty(0))
    training = backbone.training
    hidden = backbone.eval().encode(weight.new_zeros(1, backbone.lookback, 1))
    backbone.train(training)
    return hidden.shape[2]
