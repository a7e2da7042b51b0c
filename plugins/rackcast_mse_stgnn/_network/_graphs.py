"""Sparse graphs that may differ from window to window, and from row to row."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional


class Neighbourhoods(NamedTuple):
    """Batch x nodes x neighbours: whom each node listens to, and which places count, since a prior may leave few."""

    sources: Tensor
    valid: Tensor


class Graphs(NamedTuple):
    """A graph for each factor and row.

    Attributes:
        sources: batch x nodes x neighbours. A source that is listed twice has the sum of its weights.
        weights: batch x nodes x neighbours x factors x rows. An axis of length 1 holds for all factors, or all rows.
    """

    sources: Tensor
    weights: Tensor

    def rows(self, start: int, stop: int | None = None) -> "Graphs":
        return self if self.weights.shape[-1] == 1 else self._replace(weights=self.weights[..., start:stop])

    def advanced(self, rows: int) -> "Graphs":
        """The graphs of a context that has moved on by so many rows, in which the last graph still holds."""
        last = self.weights[..., -1:].expand(*self.weights.shape[:-1], rows)
        return self._replace(weights=torch.cat([self.weights, last], dim=-1)[..., rows:])

    def spread_over(self, rows: int) -> "Graphs":
        """From graphs at evenly spaced knots, those at every row."""
        return self._replace(weights=spread_over(self.weights, rows))

    def deliver(self, messages: Tensor) -> Tensor:
        """What each node receives. Both that and `messages` are batch x nodes x features x factors x rows."""
        # One feature at a time, since the products of all of them outgrow the cache.
        received = [(self.weights * of_neighbours(each, self.sources)).sum(2) for each in messages.unbind(2)]
        return torch.stack(received, dim=2)

    def dense(self, row: int = -1) -> Tensor:
        """Batch x factors x nodes x nodes."""
        weights = self.weights[..., row].permute(0, 3, 1, 2)
        empty = weights.new_zeros(*weights.shape[:-1], weights.shape[2])
        return empty.scatter_add(-1, self.sources[:, None].expand_as(weights), weights)


def of_neighbours(values: Tensor, sources: Tensor) -> Tensor:
    """Take batch x nodes x ... to batch x nodes x neighbours x ..."""
    batch, nodes = values.shape[:2]
    positions = sources + nodes * torch.arange(batch, device=sources.device)[:, None, None]
    gathered: Tensor = values.flatten(0, 1).index_select(0, positions.flatten()).unflatten(0, positions.shape)
    return gathered


def of_pairs(table: Tensor, sources: Tensor) -> Tensor:
    """Take features x nodes x nodes to batch x nodes x neighbours x features."""
    gathered = table.gather(2, sources.transpose(0, 1).flatten(1).expand(len(table), -1, -1))
    return gathered.view(*table.shape[:2], len(sources), sources.shape[2]).permute(2, 1, 3, 0)


def spread_over(knots: Tensor, rows: int) -> Tensor:
    """Interpolate along the last axis, from the first row to the last."""
    if knots.shape[-1] == rows or not knots.numel():
        return knots if knots.shape[-1] == rows else knots.new_zeros(*knots.shape[:-1], rows)
    spread: Tensor = functional.interpolate(knots.flatten(0, -2)[None], rows, mode="linear", align_corners=True)
    return spread.reshape(*knots.shape[:-1], rows)
