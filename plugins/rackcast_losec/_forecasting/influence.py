"""Measures what moves a LOSEC forecast, by taking each thing away in turn.

Attention weights cannot say that. They leave out the gate, the values, the leaders, and the time attention that
takes channels as its features.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from torch import Tensor

from rackcast.adapters import States
from rackcast.series import History

from .._adapters.block import Maps
from .._adapters.peft_method import blocks_of

if TYPE_CHECKING:
    from .losec import LosecForecaster

_MOST_WINDOWS, _MOST_PASSES, _WORK_S = 16, 256, 10
_ROWS_BETWEEN_WINDOWS = 29


class Influence(NamedTuple):
    """Mean absolute changes of the forecast, in standard deviations of its channel.

    Attributes:
        channels: Channel x channel: of the row's forecast, when the column behaves as it did at another time.
        parts: When a part of the adapter gives 0.
    """

    channels: Tensor | None
    parts: dict[str, float]


@torch.no_grad()
def measure_maps(model: "LosecForecaster", history: History) -> tuple[Maps, Influence]:
    """The attention at the end of `history`, and the influences at a few of its latest origins."""
    (block,), width = blocks_of(model.network_), history.targets.width
    count = int(np.clip(min(_MOST_PASSES / width, _WORK_S / max(model._origin_cost_s, 1e-9)), 2, _MOST_WINDOWS))
    origins = np.linspace(len(history), max(len(history) - count * _ROWS_BETWEEN_WINDOWS, len(history) // 2, 1), count)
    states = model._states_at(history, origins.astype(int))
    recent = torch.from_numpy(history.targets.context(origins.astype(int), model.lead_rows or 1)).to(model._device)

    def moves(states: States, recent: Tensor) -> Tensor:
        """From the last reading, so that a channel's level does not count as influence."""
        return model._point(states, lambda _: recent) - recent[:, -1, :, None]

    def change_without(channel: int) -> Tensor:
        swapped = States(*(_from_next_window(part, channel) for part in states))
        return (moves(swapped, _from_next_window(recent.mT, channel).mT) - usual).abs().mean(dim=(0, 2))

    usual, parts = moves(states, recent), {}
    for name, part in {
        "time": block.time,
        "clusters": block.channel,
        "leaders": block.leaders,
        "mlp": block.mlp,
    }.items():
        if part is not None:
            with part.register_forward_hook(lambda module, inputs, output: torch.zeros_like(output)):
                parts[name] = float((moves(states, recent) - usual).abs().mean())
    channels = None if block.projection is None else torch.stack([change_without(one) for one in range(width)], dim=1)
    return block.maps(states.hidden[:1]), Influence(channels, parts)


def _from_next_window(windows: Tensor, channel: int) -> Tensor:
    swapped = windows.clone()
    swapped[:, channel] = windows[:, channel].roll(1, dims=0)
    return swapped
