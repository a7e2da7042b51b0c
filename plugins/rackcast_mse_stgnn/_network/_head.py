"""The decoder's fully connected layer, and the paths from it to each step of the forecast."""

import torch
from torch import Tensor, nn

from rackcast.training import zero_linear

from ._architecture import Architecture
from ._inputs import DEVIATION, Inputs
from ._temporal import TREND_ROWS, Recollection

_SPREAD_FLOOR = 0.1
"""In standard deviations. Without it the noise of a flat window would be blown up to full scale."""
_MEDIAN_ROWS = (5, 15, 47)


class Head(nn.Module):
    """Builds the steps on the forecast of the next row. Untrained, it adds nothing to that.

    Beside its free output, the layer sets gates: how far to move towards each of a few levels, how much of the shape
    of each earlier period to repeat, and how much each time covariate counts.
    """

    def __init__(self, sizes: Architecture) -> None:
        super().__init__()
        self.steps, offsets = sizes.steps_at_once, len(sizes.offsets)
        self.knots = sizes.message_knots
        shapes = offsets + bool(offsets)
        levels = len(_MEDIAN_ROWS) + shapes
        features = sizes.context + levels + 2 * shapes + offsets + 1 + sizes.width + sizes.condition_width
        self.hidden = nn.Sequential(nn.Linear(features, sizes.head_width), nn.GELU(), nn.Dropout(sizes.dropout))
        self.splits = [self.steps, sizes.factors * self.knots, levels, shapes, sizes.known]
        self.output = zero_linear(sizes.head_width, sum(self.splits))
        self.from_trend = zero_linear(sizes.context, self.steps)
        self.level_by_step = nn.Parameter(torch.ones(levels, self.steps))

    def forward(
        self, inputs: Inputs, trend: Tensor, next_row: Tensor, summary: Tensor, recollection: Recollection
    ) -> tuple[Tensor, Tensor]:
        """Returns `Decoding.alone` and `Decoding.messages`. `summary` is what the other layers know of each node."""
        readings, context = inputs.nodes[..., 0], inputs.nodes.shape[2]
        last = readings[..., -1:]
        spread = (readings.var(-1, correction=0, keepdim=True) + _SPREAD_FLOOR**2).sqrt()
        periods = _with_median(recollection.ahead)
        then = _with_median(inputs.echoes[..., : DEVIATION + context][..., -TREND_ROWS:])
        levels_then = _median(then, -1)
        medians = [_median(readings[..., -rows:], -1) for rows in _MEDIAN_ROWS]
        levels = torch.cat([*medians, levels_then[..., 0]], dim=-1)

        landmarks = torch.cat([readings, levels, then[..., -1], periods.mean(-1)], dim=-1)
        relative = torch.cat([landmarks - last, recollection.mismatch], dim=-1)
        # asinh keeps a spike from drowning the other features.
        hidden = self.hidden(torch.cat([(relative / spread).asinh(), spread.log(), summary], dim=-1))
        # Adam moves all of a layer's weights at once, so wide layers are scaled down to keep its steps small.
        output = self.output(hidden / hidden.shape[-1] ** 0.25)
        seasonal, messages, level_gates, shape_gates, time_gates = output.split(self.splits, dim=-1)

        time = inputs.known[:, 0, context : context + self.steps] - inputs.known[:, 0, context - 1, None]
        alone = (
            next_row
            + self.from_trend((trend - last) / context**0.5)
            + spread * seasonal
            + (level_gates * (levels - next_row)) @ self.level_by_step
            + (shape_gates[..., None] * (periods - levels_then)).sum(2)
            + time_gates @ time.mT
        )
        return alone, (spread * messages).unflatten(-1, (-1, self.knots))


def _with_median(by_offset: Tensor) -> Tensor:
    """Append the median over the offsets, which an event in one earlier period does not move."""
    return torch.cat([by_offset, _median(by_offset, 2)], dim=2) if by_offset.shape[2] else by_offset


def _median(values: Tensor, dim: int) -> Tensor:
    return values.median(dim, keepdim=True).values
