"""What a fitted LOSEC adapter attends to, as tables and as a figure."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import pandas as pd
from torch import Tensor

from rackcast.errors import InputError
from rackcast.plugins import name_ticks

from .._adapters.block import Maps

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class AttentionMaps:
    """Each table's rows sum to 1, and a row attends to the columns. A table is None where its attention is off.

    Attributes:
        membership: channel x cluster: each channel's share in each cluster, averaged over the horizon.
        clusters: cluster x cluster attention, averaged over its three axes and their heads.
        channels: channel x channel: `clusters`, carried back through `membership`.
        time: patch x patch attention, averaged in the same way.
    """

    membership: pd.DataFrame | None
    clusters: pd.DataFrame | None
    channels: pd.DataFrame | None
    time: pd.DataFrame | None

    @classmethod
    def labelled(cls, maps: Maps, channels: Sequence[Hashable]) -> Self:
        time = None if maps.time is None else _square(maps.time, "patch")
        if maps.membership is None or maps.clusters is None:
            return cls(None, None, None, time)
        clusters = _square(maps.clusters, "cluster")
        names = pd.Index(channels, name="channel", tupleize_cols=False)
        membership = pd.DataFrame(maps.membership.cpu().numpy(), names, clusters.columns)
        between = membership @ clusters @ (membership / membership.sum()).fillna(0).T
        return cls(membership, clusters, between.div(between.sum(axis=1), axis=0), time)

    def plot(self) -> "Figure":
        """A heat map of each table."""
        from matplotlib.figure import Figure

        titled = {
            "Cluster membership": self.membership,
            "Attention between channels": self.channels,
            "Attention between clusters": self.clusters,
            "Attention between patches of time": self.time,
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


def _square(weights: Tensor, name: str) -> pd.DataFrame:
    numbers = pd.RangeIndex(1, len(weights) + 1, name=name)
    return pd.DataFrame(weights.cpu().numpy(), numbers, numbers)


def _label(axes: "Axes", table: pd.DataFrame) -> None:
    for axis, index in ((axes.xaxis, table.columns), (axes.yaxis, table.index)):
        name_ticks(axis, index)
        axis.set_label_text(index.name)
    axes.tick_params(axis="x", labelrotation=90 if table.columns.name == "channel" else 0)
