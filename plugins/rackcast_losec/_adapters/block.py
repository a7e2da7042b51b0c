"""The LOSEC block (Sun et al., section IV-C). Equation numbers are the paper's.

Patched states have the axes batch x channel (or cluster) x patch x step in the patch x hidden.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from rackcast.errors import InputError
from rackcast.training import zero_linear

from .attention import ThreeWayAttention
from .kinship import Kinship
from .leaders import Leaders

Attention = Literal["both", "time", "channel", "none"]
_CHANNEL, _PATCH, _STEP, _HIDDEN = 1, 2, 3, 4
_SMALLEST_VARIANCE = 1e-4
_FIRST_AFFINITY = 10.0
"""Well above the other term of the logits, so that a channel leaves its first cluster only for a reason."""


class Standardiser(nn.Module):
    """Standardises each feature by all the states seen in training.

    A backbone's states share a large constant part, beside which attention and clusters can hardly tell them apart.
    Unlike batch normalisation this does not follow each batch, whose few windows say little.
    """

    batches: Tensor
    mean: Tensor
    mean_square: Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        self.register_buffer("batches", torch.zeros(()))
        self.register_buffer("mean", torch.zeros(width))
        self.register_buffer("mean_square", torch.ones(width))

    def forward(self, hidden: Tensor) -> Tensor:
        if self.training:
            states = hidden.detach().flatten(end_dim=-2).to(self.mean.dtype)
            self.batches += 1
            self.mean.lerp_(states.mean(dim=0), 1 / self.batches)
            self.mean_square.lerp_(states.square().mean(dim=0), 1 / self.batches)
        return (hidden - self.mean) * (self.mean_square - self.mean.square()).clamp(min=_SMALLEST_VARIANCE).rsqrt()


class ChannelCapture(nn.Module):
    """Groups channels into clusters, attends between the clusters, and hands the result back to the channels."""

    def __init__(
        self,
        *,
        clusters: int,
        sizes: dict[int, int],
        heads: int,
        temperature: float,
        one_hot: bool,
        channels: int | None,
    ) -> None:
        """With `channels`, each has its own affinity for each cluster, since a state does not say whose it is."""
        super().__init__()
        self._temperature, self._one_hot = temperature, one_hot
        self.affinity = None if channels is None else nn.Parameter(torch.zeros(channels, 1, 1, clusters))
        self.centres = nn.Parameter(torch.randn(clusters, sizes[_HIDDEN]))
        self.attention = ThreeWayAttention(along=_CHANNEL, sizes=sizes, heads=heads)

    def forward(self, patches: Tensor) -> Tensor:
        membership = self.membership(patches)
        return torch.einsum("bcnpk,bknpd->bcnpd", membership, self.attention(self.pooled(patches, membership)))

    def membership(self, patches: Tensor) -> Tensor:
        """Each channel's share in each cluster, on the last axis (equations 15 and 16). Random only in training."""
        logits = patches @ self.centres.T / math.sqrt(patches.shape[-1])
        if self.affinity is not None:
            logits = logits + self.affinity
        if self.training:
            return functional.gumbel_softmax(logits, tau=self._temperature, hard=self._one_hot)
        if self._one_hot:
            return torch.zeros_like(logits).scatter(-1, logits.argmax(dim=-1, keepdim=True), 1)
        return (logits / self._temperature).softmax(dim=-1)

    @staticmethod
    def pooled(patches: Tensor, membership: Tensor) -> Tensor:
        """Equation 17. A cluster of more than one channel is averaged, or a large one would saturate the attention."""
        sizes = membership.sum(dim=_CHANNEL, keepdim=True).clamp(min=1)
        return torch.einsum("bcnpd,bcnpk->bknpd", patches, membership / sizes)


class Maps(NamedTuple):
    """What a block attends to, averaged over a batch. None where that attention is switched off."""

    time: Tensor | None
    membership: Tensor | None
    clusters: Tensor | None


class LosecBlock(nn.Module):
    """Corrects hidden states of batch x channel x time x width. It starts as the identity."""

    def __init__(
        self,
        *,
        channels: int,
        steps: int,
        width: int,
        attention: Attention,
        patch_size: int,
        stride: int,
        clusters: int,
        heads: int,
        temperature: float,
        mlp_sizes: Sequence[int],
        one_hot: bool,
        affinity: bool,
        lead_rows: int,
    ) -> None:
        super().__init__()
        self._shape = (channels, steps, width)
        self._patch_size, self._stride, self._lead_rows = patch_size, stride, lead_rows
        self._padding = -(steps - patch_size) % stride
        patches = (steps + self._padding - patch_size) // stride + 1
        sizes = {_HIDDEN: width, _STEP: patch_size}

        self.standardiser = Standardiser(width)
        self.drift = nn.Sequential(Standardiser(width), nn.Linear(width, width))
        self.time = self.channel = self.projection = self.leaders = None
        if attention in ("both", "time"):
            self.time = ThreeWayAttention(along=_PATCH, sizes=sizes | {_CHANNEL: channels}, heads=heads)
        if attention in ("both", "channel"):
            self.channel = ChannelCapture(
                clusters=clusters,
                sizes=sizes | {_PATCH: patches},
                heads=heads,
                temperature=temperature,
                one_hot=one_hot,
                channels=channels if affinity else None,
            )
        if lead_rows:
            self.leaders = Leaders(channels=channels, rows=lead_rows, width=width)
        if attention != "none":
            self.projection = self._overlap_average(steps)
            # Untrained attention is noise, so the MLP starts without it.
            self.gate = nn.Parameter(torch.zeros(width))
        self.mlp = _mlp(width, mlp_sizes)

    def forward(self, hidden: Tensor) -> Tensor:
        if hidden.shape[1:] != self._shape:
            raise InputError(
                f"This LOSEC adapter was made for channels x steps x width of {self._shape}; "
                f"got {tuple(hidden.shape[1:])}. Give it the same channels and horizon, or train another."
            )
        states = self.states(hidden)
        if self.projection is not None:
            states = states + self.gate * self._attended(states)
        correction: Tensor = self.mlp(states)
        return hidden + correction

    @torch.no_grad()
    def start_from_rows(self, rows: Tensor, horizon: int) -> None:
        """Put channels that move together in one cluster, and find each channel's leaders."""
        affinity = None if self.channel is None else self.channel.affinity
        if len(rows) < 2 or (affinity is None and self.leaders is None):
            return
        kinship = Kinship.of(rows, self._lead_rows)
        groups = torch.arange(rows.shape[1]) if affinity is None else kinship.groups(affinity.shape[-1])
        if affinity is not None:
            affinity.copy_(_FIRST_AFFINITY * functional.one_hot(groups, affinity.shape[-1]).view_as(affinity))
        if self.leaders is not None:
            self.leaders.solve(rows, kinship, groups, horizon)

    def states(self, hidden: Tensor) -> Tensor:
        """Each state, with how far it has moved since the first step: that is small beside the state, but says more."""
        states: Tensor = self.standardiser(hidden) + self.drift(hidden - hidden[:, :, :1])
        return states

    def patched(self, hidden: Tensor) -> Tensor:
        """Cut time into overlapping patches. The last step is repeated where it would otherwise fall in none."""
        if self._padding:
            hidden = torch.cat([hidden, hidden[:, :, -1:].expand(-1, -1, self._padding, -1)], dim=2)
        return hidden.unfold(2, self._patch_size, self._stride).transpose(_STEP, _HIDDEN).contiguous()

    def maps(self, hidden: Tensor) -> Maps:
        patches = self.patched(self.states(hidden))
        time = None if self.time is None else self.time.mean_weights(patches)
        if self.channel is None:
            return Maps(time, None, None)
        membership = self.channel.membership(patches)
        clusters = self.channel.attention.mean_weights(self.channel.pooled(patches, membership))
        return Maps(time, membership.mean(dim=(0, _PATCH, _STEP)), clusters)

    @torch.no_grad()
    def _overlap_average(self, steps: int) -> nn.Linear:
        """The projection from patches back to steps. It starts by giving each step the mean of its own copies."""
        numbers = torch.arange(steps)
        copies = (self.patched(numbers.view(1, 1, -1, 1)).flatten() == numbers[:, None]).float()
        projection = nn.Linear(copies.shape[1], steps)
        projection.weight.copy_(copies / copies.sum(dim=1, keepdim=True))
        projection.bias.zero_()
        return projection

    def _attended(self, hidden: Tensor) -> Tensor:
        assert self.projection is not None
        patches = self.patched(hidden)
        first, *others = (capture(patches) for capture in (self.time, self.channel) if capture is not None)
        attended: Tensor = self.projection(sum(others, first).flatten(_PATCH, _STEP).mT).mT
        return attended


def _mlp(width: int, sizes: Sequence[int]) -> nn.Sequential:
    widths = [width, *sizes]
    output = zero_linear(widths[-1], width)
    layers = (layer for pair in itertools.pairwise(widths) for layer in (nn.Linear(*pair), nn.GELU()))
    return nn.Sequential(*layers, output)
