"""The network as release 1 built it, for the weights that it stored."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ._network import Architecture

RELEASED, CURRENT = 1, 2


def revision_of(pretrained: Mapping[str, Any] | None) -> int:
    """A fit goes on with the network that was pretrained. Weights name their revision only since the second."""
    return int(pretrained["weights"].get("revision", RELEASED)) if pretrained else CURRENT


def as_released(sizes: Architecture) -> Architecture:
    """It had one graph for each window, and equations 11 to 14, whatever today's settings default to."""
    return replace(sizes, evolving=False, graph_predictor="embeddings")
