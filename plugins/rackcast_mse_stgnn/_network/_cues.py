"""What the covariates say about the links: a few numbers for each node and row, now and along the horizon."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import torch
from torch import Tensor, nn

from ._architecture import Architecture
from ._inputs import Inputs

CUES = 4
"""Of a node's cues, the first half bear on the edges into it, and the rest on those out of it."""
LAGS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
"""A covariate may announce a switch up to this long before it."""
_GAIN = 10.0
_LEVEL_LIMIT = 3.0


class Futures(NamedTuple):
    """All variables along the horizon, laid out as in `Inputs`."""

    nodes: Tensor
    shared: Tensor


class CueFilter(nn.Module):
    """A causal linear filter from some covariates to the cues, and a correction to it for each knot of the horizon.

    The correction lets one covariate announce what another is about to do, which their separate forecasts miss.
    """

    def __init__(self, columns: int, knots: int) -> None:
        super().__init__()
        self.level = nn.Parameter(torch.randn(CUES, 1, columns) / _GAIN)
        self.delays = nn.Parameter(torch.zeros(CUES, len(LAGS), columns))
        self.correction = nn.Parameter(torch.zeros(CUES * knots, 1 + len(LAGS), columns))

    def forward(self, series: Tensor, rows: Tensor) -> Tensor:
        """Take batch x nodes x time x columns to batch x nodes x cues x rows."""
        return _GAIN * _filtered(series, rows, torch.cat([self.level, self.delays], dim=1))

    def correct(self, series: Tensor, origin: Tensor) -> Tensor:
        """Batch x nodes x cues x knots, from the rows up to `origin`."""
        corrections: Tensor = _filtered(series, origin, self.correction)[..., 0].unflatten(-1, (CUES, -1))
        return corrections


def _filtered(series: Tensor, rows: Tensor, weights: Tensor) -> Tensor:
    """Weigh each column's level, and how far from that it was at each lag. Levels at near lags would be too alike."""
    level, delays = weights.split([1, len(LAGS)], dim=1)
    by_lag = torch.cat([level - delays.sum(1, keepdim=True) / 2, delays / 2], dim=1) / max(series.shape[-1], 1) ** 0.5
    # With time first, picking rows copies whole blocks.
    by_time = series.flatten(0, 1).permute(1, 2, 0).contiguous().clamp(-_LEVEL_LIMIT, _LEVEL_LIMIT)
    earlier = (rows[:, None] - rows.new_tensor((0, *LAGS))).clamp(min=0)
    lagged = by_time.index_select(0, earlier.flatten()).unflatten(0, earlier.shape).flatten(1, 2)
    filtered: Tensor = (by_lag.flatten(1).expand(len(rows), -1, -1) @ lagged).permute(2, 1, 0)
    return filtered.reshape(*series.shape[:2], len(weights), len(rows))


class CueReader(nn.Module):
    """Each node's cues come from its auxiliaries, the shared ones, those known ahead and the calendar."""

    knots: Tensor

    def __init__(self, sizes: Architecture) -> None:
        super().__init__()
        self.context = sizes.context
        steps = torch.linspace(1, sizes.horizon, sizes.graph_knots).round().long()
        self.register_buffer("knots", sizes.context - 1 + steps, persistent=False)
        columns = (sizes.variables - 1, sizes.shared + sizes.known)
        self.filters = nn.ModuleList(CueFilter(count, sizes.graph_knots) for count in columns)

    def forward(self, inputs: Inputs, forecasts: Futures) -> Tensor:
        """Batch x nodes x cues x (context + knots), from -1 to 1. Along the horizon, the forecasts stand in."""
        series = self._series(inputs, forecasts)
        rows = torch.cat([torch.arange(self.context, device=self.knots.device), self.knots])
        past, ahead = self._filtered(series, rows).split([self.context, len(self.knots)], dim=-1)
        return torch.cat([past, ahead + self._correction(series)], dim=-1).tanh()

    def drift(self, inputs: Inputs, forecasts: Futures, truth: Futures) -> Tensor:
        """How far the predicted cues are from those that the covariates went on to give. It trains the correction."""
        series = self._series(inputs, forecasts)
        truth = Futures(*(real.where(~real.isnan(), guess) for real, guess in zip(truth, forecasts, strict=True)))
        with torch.no_grad():
            predicted, real = (self._filtered(each, self.knots) for each in (series, self._series(inputs, truth)))
        return ((predicted + self._correction(series)).tanh() - real.tanh()).square().mean()

    def _series(self, inputs: Inputs, futures: Futures) -> tuple[Tensor, Tensor]:
        shared = torch.cat([inputs.shared, futures.shared.detach()], dim=2)
        nodes = torch.cat([inputs.nodes[..., 1:], futures.nodes[..., 1:].detach()], dim=2)
        return nodes, torch.cat([shared, inputs.known], dim=-1)

    def _filtered(self, series: tuple[Tensor, Tensor], rows: Tensor) -> Tensor:
        cues: Tensor = self.filters[0](series[0], rows) + self.filters[1](series[1], rows)
        return cues

    def _correction(self, series: tuple[Tensor, Tensor]) -> Tensor:
        origin = self.knots[:1] - 1
        by_node, shared = cast(Sequence[CueFilter], self.filters)
        return by_node.correct(series[0], origin) + shared.correct(series[1], origin)
