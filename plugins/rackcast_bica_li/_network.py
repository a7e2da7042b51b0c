"""The network: two encoders, their fusion, and the heads (sections 2.2 to 2.4)."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from rackcast.forecasting import Shape, Window
from rackcast.training import zero_linear

from ._informer import InformerEncoder
from ._losses import LOG_VARIANCE_LIMIT, TaskWeights
from ._settings import NetworkSettings

_TOKENS = 12
"""How many patches a context is cut into, unless `patch_length` says otherwise."""


class Output(NamedTuple):
    """`mean` and `log_variance` are batch x horizon x channels, in the units of `Window.past`.

    `logit` is the log-odds that the last row of each window is anomalous.
    """

    mean: Tensor
    log_variance: Tensor
    logit: Tensor


class BiLSTMEncoder(nn.Module):
    """Equations 1 to 7, projected to the width of the other branch."""

    def __init__(self, inputs: int, size: int, layers: int, width: int, dropout: float) -> None:
        super().__init__()
        between_layers = dropout if layers > 1 else 0.0
        self.lstm = nn.LSTM(inputs, size, layers, batch_first=True, dropout=between_layers, bidirectional=True)
        self.project = nn.Linear(2 * size, width)

    def forward(self, tokens: Tensor) -> Tensor:
        encoded: Tensor = self.project(self.lstm(tokens)[0])
        return encoded


class CrossAttention(nn.Module):
    """Equations 10 and 11: one branch asks, and the other answers."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.query, self.key, self.value = (nn.Linear(width, width, bias=False) for _ in range(3))

    def forward(self, asking: Tensor, answering: Tensor) -> Tensor:
        return functional.scaled_dot_product_attention(self.query(asking), self.key(answering), self.value(answering))


class Fusion(nn.Module):
    """Equation 12. With `shortcut`, each branch also keeps its features, which attention alone would average away."""

    def __init__(self, width: int, branches: int, cross_attention: bool, shortcut: bool) -> None:
        super().__init__()
        self.shortcut = shortcut
        crossed = cross_attention and branches == 2
        self.attentions = nn.ModuleList(CrossAttention(width) for _ in range(branches if crossed else 0))
        self.merge = nn.Linear(branches * width, width)

    def forward(self, encoded: list[Tensor]) -> Tensor:
        if self.attentions:
            pairs = zip(self.attentions, encoded, reversed(encoded), strict=True)
            encoded = [
                attention(branch, other) + (branch if self.shortcut else 0) for attention, branch, other in pairs
            ]
        return torch.relu(self.merge(torch.cat(encoded, dim=-1)))


class Oddness(nn.Module):
    """How far each row's levels and changes are from the usual, for each channel and for all together.

    That some channel, whichever it is, has left the others is slow to learn from signed readings alone.
    """

    whitenings: Tensor

    def __init__(self, whitenings: Tensor) -> None:
        super().__init__()
        self.register_buffer("whitenings", whitenings, persistent=False)

    def forward(self, past: Tensor) -> Tensor:
        changes = past.diff(dim=1, prepend=past[:, :1])
        squares = [(values @ matrix) ** 2 for values, matrix in zip((past, changes), self.whitenings, strict=True)]
        return torch.cat([*squares, *(each.mean(dim=-1, keepdim=True) for each in squares)], dim=-1).log1p() / 2


class Network(nn.Module):
    """Maps a `Window` to an `Output`. Untrained, one with shortcuts repeats the last reading."""

    def __init__(self, shape: Shape, settings: NetworkSettings, *, centred: bool, whitenings: Tensor | None) -> None:
        super().__init__()
        self.shape, self.centred, self.shortcut = shape, centred, settings.shortcut
        self.patch = min(settings.patch_length or -(-shape.context // _TOKENS), shape.context)
        length, width = -(-shape.context // self.patch), settings.width
        inputs = (self.patch + 2 * centred) * shape.channels + shape.past_features
        self.oddness = None if whitenings is None else Oddness(whitenings)
        if whitenings is not None:
            inputs += 2 * (shape.channels + 1)

        self.encoders = nn.ModuleList()
        if settings.branches != "informer":
            self.encoders.append(
                BiLSTMEncoder(inputs, settings.lstm_size, settings.lstm_layers, width, settings.dropout)
            )
        if settings.branches != "lstm":
            sizes = (settings.informer_layers, settings.heads, settings.sparsity_factor)
            self.encoders.append(InformerEncoder(inputs, length, width, *sizes, settings.dropout))
        self.fusion = Fusion(width, len(self.encoders), settings.cross_attention, self.shortcut)
        self.dropout = nn.Dropout(settings.dropout)

        self.regression = zero_linear(2 * width, 2 * shape.horizon * shape.channels)
        self.classification = zero_linear(2 * width + inputs * self.shortcut, 1)
        self.known_ahead = zero_linear(2 * width, shape.channels * max(shape.future_features, 1))
        if self.shortcut:
            self.autoregression = zero_linear(shape.context, shape.horizon, bias=False)
            self.reversion = nn.Parameter(torch.zeros(shape.horizon, shape.channels))
        self.task_weights = TaskWeights(learnt=settings.uncertainty_weighting)

    def forward(self, window: Window) -> Output:
        tokens = self._tokens(window)
        fused = self.fusion([encoder(tokens) for encoder in self.encoders])
        summary = self.dropout(torch.cat([fused[:, -1], fused.mean(dim=1)], dim=-1))
        mean, log_variance = self.regression(summary).unflatten(-1, (2, self.shape.horizon, -1)).unbind(dim=1)
        if self.shape.future_features:
            effects = self.known_ahead(summary).unflatten(-1, (self.shape.future_features, -1))
            mean = mean + window.future_features @ effects
        if self.shortcut:
            mean, summary = mean + self._linear_forecast(window.past), torch.cat([summary, tokens[:, -1]], dim=-1)
        return Output(
            mean=mean,
            log_variance=functional.hardtanh(log_variance, -LOG_VARIANCE_LIMIT, LOG_VARIANCE_LIMIT),
            logit=self.classification(summary)[:, 0],
        )

    def _tokens(self, window: Window) -> Tensor:
        """Patches that end at the origin. The logarithm keeps a wild reading from saturating every gate."""
        padding = (0, 0, -self.shape.context % self.patch, 0)
        compressed = window.past.abs().log1p().copysign(window.past)
        patches = functional.pad(compressed, padding).unflatten(1, (-1, self.patch)).flatten(2)
        features = functional.pad(window.past_features, padding)[:, self.patch - 1 :: self.patch]
        parts = [patches, features]
        if self.oddness is not None:
            parts.append(functional.pad(self.oddness(window.past), padding).unflatten(1, (-1, self.patch)).mean(dim=2))
        if self.centred:
            # What the window's normalisation took out.
            state = torch.cat([(window.level / 2).tanh(), window.spread.log()], dim=-1)
            parts.append(state.expand(-1, patches.shape[1], -1))
        return torch.cat(parts, dim=-1)

    def _linear_forecast(self, past: Tensor) -> Tensor:
        """A path around the encoders, which then have only to learn what is not linear."""
        last = past[:, -1:]
        forecast: Tensor = self.autoregression((past - last).transpose(1, 2)).transpose(1, 2)
        return forecast + (1 - self.reversion) * last
