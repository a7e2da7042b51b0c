"""The decoder: forecasts from the context and the graphs (section 3.3)."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from rackcast.training import zero_linear

from ._architecture import Architecture
from ._encoder import Encoding
from ._graphs import Graphs
from ._head import Head
from ._inputs import Inputs
from ._temporal import Block, PeriodicityAttention, moving_average

_MESSAGE_WIDTH = 2
_SEASONAL_GAIN = 4.0
"""Brings the seasonal part, a small share of most sensors' variance, near the scale of the other inputs."""
_LEVEL_LIMIT = 3.0
"""In standard deviations. A sensor that settles at a new level should not be pulled back ever harder to the old one."""


class Decoding(NamedTuple):
    """One pass of the decoder, in standardised units.

    Attributes:
        alone: batch x nodes x steps: the forecast, before the graph of each step adds to it.
        messages: batch x nodes x factors x knots: what each node adds to the forecast of those that it influences,
            at evenly spaced steps from the first to the last.
        next_rows: batch x nodes x context: from each row of the context, a forecast of the one after it.
    """

    alone: Tensor
    messages: Tensor
    next_rows: Tensor


class Decoder(nn.Module):
    """Splits off the trend, runs the AS-Conv blocks over the context, and maps their last state to the steps."""

    def __init__(self, sizes: Architecture) -> None:
        super().__init__()
        self.factors, self.steps = sizes.factors, sizes.steps_at_once
        self.speak = nn.Linear(sizes.variables, sizes.factors * _MESSAGE_WIDTH, bias=False)
        self.embed = nn.Linear(2 * sizes.variables + sizes.factors * _MESSAGE_WIDTH, sizes.width)
        self.embed_shared = nn.Parameter(torch.zeros(sizes.shared + sizes.known, sizes.width))
        self.periodicity = PeriodicityAttention(len(sizes.offsets))
        self.blocks = nn.ModuleList(Block(sizes) for _ in range(sizes.blocks))
        self.to_next_row = zero_linear(sizes.width, 1)
        self.head = Head(sizes)

    def forward(self, inputs: Inputs, encoding: Encoding) -> Decoding:
        readings, context = inputs.nodes[..., 0], inputs.nodes.shape[2]
        trend = moving_average(inputs.nodes.mT).mT
        seasonal = _SEASONAL_GAIN * (inputs.nodes - trend)
        level, shared = (values.clamp(-_LEVEL_LIMIT, _LEVEL_LIMIT) for values in (trend, inputs.shared))
        state = self.embed(torch.cat([seasonal, level, self._listen(seasonal, encoding.graphs)], dim=-1))
        state = state + torch.cat([shared, inputs.known[:, :, :context]], dim=-1) @ self.embed_shared

        recollection = self.periodicity(readings, inputs.echoes, self.steps)
        periodic = (recollection.next_rows - readings[:, :, None]).mT
        skips = []
        for block in self.blocks:
            state, skip = block(state, encoding.condition, periodic)
            skips.append(skip)
        state = sum(skips, state)

        next_rows = readings + self.to_next_row(state)[..., 0] / _SEASONAL_GAIN
        summary = torch.cat([state[:, :, -1].asinh(), encoding.condition], dim=-1)
        alone, messages = self.head(inputs, trend[..., 0], next_rows[..., -1:], summary, recollection)
        return Decoding(alone, messages, next_rows)

    def _listen(self, seasonal: Tensor, graphs: Graphs) -> Tensor:
        """What reaches each node at each row along the edges of each factor."""
        spoken = self.speak(seasonal).unflatten(-1, (self.factors, -1)).transpose(2, 4).contiguous()
        return graphs.deliver(spoken).transpose(2, 4).flatten(3)
