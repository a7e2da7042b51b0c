"""The encoder: separates the factors that link nodes, and infers one graph for each (section 3.2)."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from ._architecture import Architecture
from ._cues import Futures
from ._graphs import Graphs, Neighbourhoods, of_neighbours, of_pairs
from ._inputs import Inputs

_ROUTING_HARDNESS = 0.5
"""Epsilon in equation 3."""
_GUMBEL_TEMPERATURE = 0.5
"""Lambda in equation 6."""
_INITIAL_LOGIT = -2.0
LOGIT_GAIN = 10.0
"""Adam moves a weight by about the learning rate a step: too slow for a logit that must cross several units."""


class Encoding(NamedTuple):
    """What the encoder makes of a batch.

    Attributes:
        condition: batch x nodes x features: each node's separated factors, and its embedding.
        graphs: At each row of the context: edges drawn while training, their probabilities otherwise.
        probabilities: batch x nodes x neighbours x factors, at the origin.
        ahead: Like `graphs`, at evenly spaced steps of the horizon. None where the graphs do not evolve.
        sway: How far the cues can move the logits of the edges into a node.
    """

    condition: Tensor
    graphs: Graphs
    probabilities: Tensor
    ahead: Graphs | None = None
    sway: Tensor | float = 0.0


class FactorSeparation(nn.Module):
    """Algorithm 1. Maps batch x nodes x features to batch x nodes x factors x width."""

    def __init__(self, features: int, factors: int, width: int, iterations: int) -> None:
        super().__init__()
        self.project = nn.Linear(features, factors * width)
        self.factors, self.iterations = factors, iterations

    def forward(self, features: Tensor, neighbourhoods: Neighbourhoods) -> Tensor:
        factors = functional.normalize(self.project(features).tanh().unflatten(-1, (self.factors, -1)), dim=-1)
        theirs = of_neighbours(factors, neighbourhoods.sources) * neighbourhoods.valid[..., None, None]
        centres = factors
        for _ in range(self.iterations):
            # A sigmoid for each factor, not a softmax across them: an edge may belong to several.
            membership = torch.sigmoid((theirs * centres[:, :, None]).sum(-1, keepdim=True) / _ROUTING_HARDNESS)
            centres = functional.normalize(factors + (membership * theirs).sum(2), dim=-1)
        return centres


class Encoder(nn.Module):
    """One graph of each factor for a whole window. `allowed` is nodes x nodes, and false for the edges ruled out."""

    allowed: Tensor

    def __init__(self, sizes: Architecture, allowed: Tensor) -> None:
        super().__init__()
        factors, width = sizes.factors, sizes.factor_width
        self.neighbours = sizes.neighbours
        self.register_buffer("allowed", allowed, persistent=False)
        self.embedding = nn.Parameter(torch.randn(sizes.nodes, width))
        self.summarise = nn.Linear(sizes.context * sizes.variables, width)
        self.dropout = nn.Dropout(sizes.dropout)
        self.layers = nn.ModuleList(
            FactorSeparation(factors * width if layer else 2 * width, factors, width, sizes.routing_iterations)
            for layer in range(sizes.separation_layers)
        )
        # Frozen at 0, it leaves a fixed table.
        self.affinity = nn.Parameter(torch.zeros(factors, width, width), requires_grad=sizes.evolving)
        self.pair_bias = nn.Parameter(torch.zeros(factors, sizes.nodes, sizes.nodes))

    def forward(self, inputs: Inputs, forecasts: Futures) -> Encoding:
        neighbourhoods = self.neighbourhoods(len(inputs.nodes), lambda: (LOGIT_GAIN * self.pair_bias).logsumexp(0))
        condition, logits = self._separate(inputs.nodes, neighbourhoods)
        valid = neighbourhoods.valid[..., None, None]
        probabilities = logits.sigmoid() * valid
        edges = draw_edges(logits) * valid if self.training else probabilities
        return Encoding(condition, Graphs(neighbourhoods.sources, edges), probabilities[..., 0])

    @torch.no_grad()
    def neighbourhoods(self, batch: int, log_odds: Callable[[], Tensor]) -> Neighbourhoods:
        """Each node's likeliest sources. Training draws them in proportion to their odds, so that all get tried."""
        scores = self.allowed.float()
        if self.allowed.sum(1).max() > self.neighbours:
            scores = log_odds() + _gumbel_like(scores) if self.training else log_odds()
        sources = scores.masked_fill(~self.allowed, -torch.inf).topk(self.neighbours).indices.expand(batch, -1, -1)
        return Neighbourhoods(sources, self.allowed.expand(batch, -1, -1).gather(2, sources))

    def _separate(self, nodes: Tensor, neighbourhoods: Neighbourhoods) -> tuple[Tensor, Tensor]:
        """`Encoding.condition`, and logits laid out as `Graphs.weights`.

        A logit is what holds for the pair at all times, plus how their factors match. Neither part is symmetric.
        """
        embedding = self.embedding.expand(len(nodes), -1, -1)
        summary = self.summarise((nodes - nodes.mean(2, keepdim=True)).flatten(2)).tanh()
        features = torch.cat([embedding, summary], dim=-1)
        for layer in self.layers:
            factors = layer(self.dropout(features), neighbourhoods)
            features = factors.flatten(2)
        sought = torch.einsum("bnmd,mde->bnme", factors, self.affinity)
        match = (sought[:, :, None] * of_neighbours(factors, neighbourhoods.sources)).sum(-1)
        logits = _INITIAL_LOGIT + LOGIT_GAIN * of_pairs(self.pair_bias, neighbourhoods.sources) + match
        return torch.cat([features, embedding], dim=-1), logits[..., None]


def draw_edges(logits: Tensor) -> Tensor:
    """Equation 6 over two classes, present and absent, where the softmax is a sigmoid. All rows share a draw."""
    first = logits[..., :1]
    return torch.sigmoid((logits + (_gumbel_like(first) - _gumbel_like(first))) / _GUMBEL_TEMPERATURE)


def edge_entropy(probabilities: Tensor) -> Tensor:
    """The entropy of equation 17, summed over the edges into a node and averaged over nodes and windows."""
    present = probabilities.float().clamp(1e-6, 1 - 1e-6)
    return -(present * present.log() + (1 - present) * (-present).log1p()).sum((2, 3)).mean()


def _gumbel_like(values: Tensor) -> Tensor:
    uniform = torch.rand_like(values, dtype=torch.float32).clamp(min=torch.finfo(torch.float32).tiny)
    return -(-uniform.log()).log()
