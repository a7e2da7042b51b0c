"""What a fitted LOSEC adapter attends to and what moves its forecast, as tables and as a figure."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from torch import Tensor

from rackcast.errors import InputError
from rackcast.plugins import name_ticks

from .._adapters.block import Maps
from .influence import Influence

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LEAST_CHANGE = 1e-12


@dataclass(frozen=True, eq=False)
class AttentionMaps:
    """A table is None where its attention is off. The rows of each sum to 1.

    Attributes:
        membership: channel x cluster: the share of the horizon that each channel spends in each cluster.
        clusters: cluster x cluster attention, averaged over its three axes and their heads.
        channels: channel x channel: how much the row's forecast moves when the column behaves as it did at another
            time. It shows the adapter's use of other channels, and not a backbone's own.
        time: patch x patch attention, averaged as `clusters` is.
        effects: How far the forecast moves without each part of the adapter, in standard deviations of a channel:
            the attention over `time` and over `clusters`, the `leaders`, and the `mlp`, which both attentions feed.
    """

    membership: pd.DataFrame | None
    clusters: pd.DataFrame | None
    channels: pd.DataFrame | None
    time: pd.DataFrame | None
    effects: pd.Series | None = None

    @classmethod
    def labelled(cls, maps: Maps, channels: Sequence[Hashable], influence: Influence | None = None) -> Self:
        """Without a measured `influence`, `channels` is the attention between the channels' clusters."""
        names = pd.Index(channels, name="channel", tupleize_cols=False)
        time = None if maps.time is None else _square(maps.time, "patch")
        membership = clusters = between = None
        if maps.membership is not None and maps.clusters is not None:
            clusters = _square(maps.clusters, "cluster")
            membership = pd.DataFrame(maps.membership.cpu().numpy(), names, clusters.columns)
            between = membership @ clusters @ (membership / membership.sum()).fillna(0).T
        if influence is not None and influence.channels is not None:
            # A forecast that nothing moves rests on its own channel.
            between = pd.DataFrame(influence.channels.cpu().numpy() + _LEAST_CHANGE * np.eye(len(names)), names, names)
        shares = None if between is None else between.div(between.sum(axis=1), axis=0)
        effects = None if influence is None else pd.Series(influence.parts, name="effect")
        return cls(membership, clusters, shares, time, effects)

    def plot(self) -> "Figure":
        """A heat map of each table. That of an attention says how far it moves the forecast."""
        from matplotlib.figure import Figure

        titled = {
            "Cluster membership": self.membership,
            "What moves each row's forecast": self.channels,
            f"Attention between clusters{self._effect_of('clusters')}": self.clusters,
            f"Attention between patches of time{self._effect_of('time')}": self.time,
        }
        tables = {title: table for title, table in titled.items() if table is not None}
        if not tables:
            raise InputError("With attention='none' there are no maps to plot. Fit with another value.")
        rows, columns = -(-len(tables) // 2), min(len(tables), 2)
        figure = Figure(figsize=(5.5 * columns, 4.6 * rows), layout="constrained")
        for number, (title, table) in enumerate(tables.items(), start=1):
            axes = figure.add_subplot(rows, columns, number, title=title)
            figure.colorbar(axes.imshow(table, aspect="auto", cmap="Blues", vmin=0))
            _label(axes, table)
        return figure

    def _effect_of(self, part: str) -> str:
        if self.effects is None or part not in self.effects:
            return ""
        return f"\n(moves the forecast by {self.effects[part]:.3f} standard deviations)"


def _square(weights: Tensor, name: str) -> pd.DataFrame:
    numbers = pd.RangeIndex(1, len(weights) + 1, name=name)
    return pd.DataFrame(weights.cpu().numpy(), numbers, numbers)


def _label(axes: "Axes", table: pd.DataFrame) -> None:
    for axis, index in ((axes.xaxis, table.columns), (axes.yaxis, table.index)):
        name_ticks(axis, index)
        axis.set_label_text(index.name)
    axes.tick_params(axis="x", labelrotation=90 if table.columns.name == "channel" else 0)
