"""Forecasts each channel from the latest rows of its cluster, and of the channels that lead it.

A backbone's states hold what it expects, and little of what has just happened. Yet a channel that repeats another
a few rows later needs exactly that, so the attention between states cannot do this job.
"""

import torch
from torch import Tensor, nn

from .kinship import Kinship

_LEADERS = 3
_MOST_ORIGINS, _FEWEST_ORIGINS = 4000, 20
_PENALTIES = (0.001, 0.01, 0.1, 1.0)
_REWEIGHTINGS = 2
_TRUST_PER_WIDTH = 0.15
"""The rate suits layers of the backbone's width. A lone weight must go from 0 to 1 in about a hundred such steps."""


class Leaders(nn.Module):
    """A regression of each channel on its own, its cluster's and its leaders' last changes, and the trust in it.

    The regressions are solved on all the training rows, which takes no backbone. Only the trust is trained, from 0.
    They reach as many steps ahead as they read rows, since no delay that they can see is longer.
    """

    sources: Tensor
    """Channel x source: the channel itself, then its leaders."""
    mates: Tensor
    """Channel x channel: the weights that pool the others in its cluster into one more source."""
    largest_change: Tensor
    coefficients: Tensor
    gains: Tensor
    """Channel x step: the share of the regression's error that the other channels removed, on unseen rows."""

    def __init__(self, *, channels: int, rows: int, width: int) -> None:
        super().__init__()
        sources, self._rows = min(1 + _LEADERS, channels), rows
        self._pace = _TRUST_PER_WIDTH * max(width, 64)
        self.register_buffer("sources", torch.arange(channels)[:, None].repeat(1, sources))
        self.register_buffer("mates", torch.zeros(channels, channels))
        self.register_buffer("largest_change", torch.zeros(channels, 1))
        self.register_buffer("coefficients", torch.zeros(channels, (sources + 1) * (rows - 1), rows))
        self.register_buffer("gains", torch.zeros(channels, rows))
        self.trust = nn.Parameter(torch.zeros(2, channels, 1))

    def forward(self, recent: Tensor, forecast: Tensor) -> Tensor:
        """What to add to a forecast of batch x channel x step, given rows of batch x time x channel."""
        steps = min(self._rows, forecast.shape[2])
        changes = recent.mT.diff().clamp(-self.largest_change, self.largest_change)
        read = torch.cat([changes[:, self.sources], (self.mates @ changes)[:, :, None]], dim=2)
        moves = torch.einsum("bcf,cfh->bch", read.flatten(start_dim=2), self.coefficients)
        trust = self._pace * (self.trust[0] + self.trust[1] * self.gains.sqrt())
        near = trust[:, :steps] * (recent[:, -1, :, None] + moves[..., :steps] - forecast[..., :steps])
        beyond = torch.arange(1, forecast.shape[2] - steps + 1, device=forecast.device)
        return torch.cat([near, near[..., -1:] * torch.exp(-beyond / steps)], dim=2)

    @torch.no_grad()
    def solve(self, rows: Tensor, kinship: Kinship, groups: Tensor, horizon: int) -> None:
        """Choose each channel's sources, and fit the regressions to time x channel, which may hold NaN."""
        horizon, channels, lags = min(horizon, self._rows), torch.arange(len(groups)), self._rows - 1
        if len(rows) < self._rows + horizon + _FEWEST_ORIGINS:
            return
        sources = torch.cat([channels[:, None], kinship.leads.topk(self.sources.shape[1] - 1).indices], dim=1)
        mates = (kinship.correlation * (groups[:, None] == groups)).fill_diagonal_(0)
        changes = rows.T.diff().nan_to_num()
        self.sources.copy_(sources)
        self.mates.copy_(mates)
        self.largest_change.copy_(changes.abs().amax(dim=1, keepdim=True))
        every = -(-(len(rows) - self._rows - horizon) // _MOST_ORIGINS)
        for channel, pooled in enumerate(mates @ changes):
            read = torch.cat([changes[sources[channel]], pooled[None]])
            spreads = read.square().mean(dim=1, keepdim=True).sqrt().clamp(min=1e-6)
            features = (read / spreads)[:, :-horizon].unfold(1, lags, every).transpose(0, 1).flatten(start_dim=1)
            ahead = rows[lags:, channel].unfold(0, horizon + 1, every)
            if (whole := ahead.isfinite().all(dim=1)).sum() >= _FEWEST_ORIGINS:
                found, gains = _best_regression(features[whole], (ahead[:, 1:] - ahead[:, :1])[whole], lags)
                self.coefficients[channel, :, :horizon] = found / spreads.repeat_interleave(lags, dim=0)
                self.gains[channel, :horizon] = gains


def _best_regression(features: Tensor, targets: Tensor, lags: int) -> tuple[Tensor, Tensor]:
    """Its coefficients and gains. Where the other sources do not help, only the first is used."""
    found, errors = _regression(features.double(), targets.double())
    alone, errors_alone = _regression(features[:, :lags].double(), targets.double())
    if errors.sum() < errors_alone.sum():
        return found, (1 - errors / errors_alone.clamp(min=1e-9)).clamp(min=0)
    return nn.functional.pad(alone, (0, 0, 0, len(found) - lags)), torch.zeros_like(errors)


def _regression(features: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
    """Ridge coefficients, and each step's MAE on the newest quarter of the origins when fitted to the others.

    Origins that err much are weighted down, so that a few spikes do not decide the fit.
    """
    older, weights = len(features) * 3 // 4, torch.ones_like(targets[:, :1])

    def solved(count: int, penalties: tuple[float, ...]) -> Tensor:
        weighted = (features * weights)[:count].T / weights[:count].sum()
        ridges = targets.new_tensor(penalties)[:, None, None] * torch.eye(len(weighted))
        found: Tensor = torch.linalg.solve(weighted @ features[:count] + ridges, (weighted @ targets[:count])[None])
        return found

    for _ in range(_REWEIGHTINGS):
        misses = (targets - features @ solved(older, _PENALTIES[1:2])[0]).abs().mean(dim=1, keepdim=True)
        weights = 1 / misses.clamp(min=misses.median().clamp(min=1e-6))
    errors = (targets[older:] - features[older:] @ solved(older, _PENALTIES)).abs().mean(dim=1)
    best = int(errors.sum(dim=1).argmin())
    return solved(len(features), _PENALTIES[best : best + 1])[0], errors[best]
