"""Lets a backbone that only encodes forecast."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from rackcast.adapters import Backbone, ForecastingBackbone, Inputs, States
from rackcast.training import interpolate_quantiles, zero_linear

from ._sketch import ALPHAS, MEDIAN
from ._windows import SPREAD_FLOOR

_FEATURES_PER_STATE = 8


class WithTrainedHead(ForecastingBackbone):
    """Centres each window on its last reading, encodes it, and reads quantiles off all its states.

    The head starts at zero, which is the naive forecast.
    """

    def __init__(self, encoder: Backbone, horizon: int) -> None:
        super().__init__(lookback=encoder.lookback, width=encoder.width, horizon=horizon)
        with torch.no_grad():
            states = encoder.eval().encode(torch.zeros(1, encoder.lookback, 1)).shape[2]
        self.encoder = encoder
        self.head = nn.Sequential(
            nn.Linear(encoder.width, _FEATURES_PER_STATE),
            nn.Flatten(start_dim=2),
            zero_linear(states * _FEATURES_PER_STATE, horizon * len(ALPHAS)),
        )

    def configure(self, *, horizon: int, context_length: int | None, channels: int) -> None:
        """The head is made for the encoder's own window."""

    def states(self, inputs: Inputs) -> States:
        centred = inputs.values - inputs.values[:, -1:]
        scale = (
            (centred - centred.nanmean(1, keepdim=True)).square().nanmean(1, keepdim=True) + SPREAD_FLOOR**2
        ).sqrt()
        return States(self.encoder.encode(centred / scale, inputs.seconds), inputs.values[:, -1:].mT, scale.mT)

    def quantiles(self, states: States, alpha: Sequence[float]) -> Tensor:
        raw = self.head(self.encoder.readout(states.hidden)).unflatten(-1, (len(ALPHAS), -1)).movedim(2, 0)
        # Sums of positive gaps keep them in order.
        ladder = nn.functional.softplus(raw[1:]).cumsum(dim=0)
        ladder = torch.cat([torch.zeros_like(ladder[:1]), ladder])
        return states.loc + states.scale * interpolate_quantiles(raw[0] + ladder - ladder[MEDIAN], ALPHAS, alpha)
