"""The sizes that the parts of the network are built from."""

from collections.abc import Sequence
from dataclasses import dataclass

_MOST_KNOTS = 12
"""A long horizon has graphs and messages at only this many steps, and the others are interpolated."""


@dataclass(frozen=True, kw_only=True)
class Architecture:
    """Sizes and switches. Those not described here are the forecaster's settings of the same name.

    Attributes:
        variables: Series that each node has: its target, then its auxiliaries.
        shared: Auxiliaries that belong to no node.
        known: Time covariates: the columns known ahead, and the calendar.
        iterative: Whether the decoder makes one step at a time.
    """

    nodes: int
    context: int
    horizon: int
    variables: int
    shared: int
    known: int

    neighbours: int
    factors: int
    factor_width: int
    separation_layers: int
    routing_iterations: int

    width: int
    head_width: int
    blocks: int
    kernel_sizes: Sequence[int]
    offsets: Sequence[int]
    iterative: bool
    dropout: float

    graph_prediction: bool
    growth_step: int
    growth_rate: float
    evolving: bool = False
    graph_predictor: str = "embeddings"

    @property
    def condition_width(self) -> int:
        """The width of what the encoder tells the decoder about a node: its factors, and its own embedding."""
        return (self.factors + 1) * self.factor_width

    @property
    def steps_at_once(self) -> int:
        """How many steps one pass of the decoder makes."""
        return 1 if self.iterative else self.horizon

    @property
    def message_knots(self) -> int:
        """At how many of those steps the nodes pass messages."""
        return min(self.steps_at_once, _MOST_KNOTS)

    @property
    def graph_knots(self) -> int:
        """At how many steps of the horizon the graphs are predicted."""
        return self.horizon if self.iterative else self.message_knots
