"""Predicts the graph that will hold at the end of the horizon (section 3.3.2)."""

import torch
from torch import Tensor, nn

from ._architecture import Architecture
from ._graphs import Graphs

_SATURATION = 1.0
"""Alpha in equations 11 to 13."""
_INITIAL_SPREAD = 0.3
"""Of the node embeddings. It keeps edges faint until training finds a use for them."""


class VariableForecaster(nn.Module):
    """Forecasts each variable linearly from its own past and the time covariates, with weights that nodes share."""

    def __init__(self, sizes: Architecture, variables: int) -> None:
        super().__init__()
        self.from_past = nn.Parameter(torch.zeros(variables, sizes.context, sizes.horizon))
        self.from_time = nn.Parameter(torch.zeros(sizes.known, variables))

    def forward(self, past: Tensor, known: Tensor) -> Tensor:
        context, last = past.shape[2], past[:, :, -1:]
        # Neighbouring rows are alike, so their weights all move one way; unscaled, each step would overshoot.
        change = torch.einsum("bntv,vth->bnhv", past - last, self.from_past) / context**0.5
        forecast: Tensor = last + change + (known[:, :, context:] - known[:, :, context - 1, None]) @ self.from_time
        return forecast


class GraphPredictor(nn.Module):
    """Equations 11 to 14: a directed top-k graph from the forecast of each variable, and their weighted sum."""

    allowed: Tensor

    def __init__(self, sizes: Architecture, allowed: Tensor) -> None:
        super().__init__()
        graphs, width = sizes.variables + bool(sizes.shared), sizes.factor_width
        self.neighbours = sizes.neighbours
        self.register_buffer("allowed", allowed, persistent=False)
        # The first axis tells E1 from E2, and theta 1 from theta 2.
        self.embedding = nn.Parameter(_INITIAL_SPREAD * torch.randn(2, 1, graphs, sizes.nodes, width))
        self.from_forecast = nn.Parameter(torch.zeros(2, graphs, sizes.horizon, width))
        self.theta = nn.Parameter(torch.randn(2, 1, graphs, width, width) / width)
        self.pool_shared = nn.Parameter(torch.ones(sizes.shared, bool(sizes.shared) * 1) / max(sizes.shared, 1))
        self.importance = nn.Parameter(torch.zeros(graphs))

    def forward(self, nodes: Tensor, shared: Tensor) -> Graphs:
        """Map the forecasts of all variables to one graph, for all factors and steps."""
        pooled = (shared @ self.pool_shared).expand(-1, nodes.shape[1], -1, -1)
        forecasts = torch.cat([nodes, pooled], dim=-1)
        outlook = torch.einsum("bnhv,evhd->ebvnd", forecasts, self.from_forecast) / forecasts.shape[2]
        first, second = torch.tanh(_SATURATION * (self.embedding + outlook) @ self.theta)
        weights, sources = strongest_edges(first, second, self.allowed, self.neighbours)
        weights = weights * self.importance.softmax(0)[:, None, None]
        return Graphs(sources.transpose(1, 2).flatten(2), weights.transpose(1, 2).flatten(2)[..., None, None])


def strongest_edges(first: Tensor, second: Tensor, allowed: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Equation 13, as the weights and the sources of the `count` strongest edges into each node."""
    scores = torch.cat([first, second], dim=-1) @ torch.cat([second, -first], dim=-1).mT
    # The activations keep the order, so only the edges that are kept need them.
    strongest, sources = (scores * allowed).topk(count, sorted=False)
    return torch.tanh(_SATURATION * strongest).relu(), sources


def graph_drift(predicted: Graphs, aim: Graphs) -> Tensor:
    """How far the predicted graph is from each pair's strongest factor at the last row, summed over a node's edges."""
    return (predicted.dense()[:, 0] - aim.dense().detach().amax(1)).square().sum(-1).mean()


def predicted_shares(horizon: int, growth_step: int, growth_rate: float) -> Tensor:
    """Equation 15: the share of the predicted graph at steps 0 to `horizon`. It rises every `growth_step` steps."""
    stride = min(growth_step, horizon)
    return (torch.arange(horizon + 1) // stride * stride / horizon) ** growth_rate
