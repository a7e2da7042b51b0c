"""Lets a training go on from the weights of an earlier one."""

from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import TypeVar

import torch
from torch import nn

from rackcast._context import holding

Model = TypeVar("Model")
_earlier: ContextVar[object] = ContextVar("earlier", default=None)


def resuming(earlier: object) -> AbstractContextManager[None]:
    """Inside this block, the network of a model of the same class begins as that of `earlier` ended."""
    return holding(_earlier, earlier)


def earlier_self(owner: Model) -> Model | None:
    """The model that this one goes on from."""
    earlier = _earlier.get()
    return earlier if isinstance(earlier, type(owner)) and isinstance(owner, type(earlier)) else None


@torch.no_grad()
def resume(owner: object, network: nn.Module) -> bool:
    """Whether the network was given earlier weights. It is not if its shape differs, as where a channel was added."""
    if (source := getattr(earlier_self(owner), "network_", None)) is None:
        return False
    found = dict(source.named_parameters()) | dict(source.named_buffers())
    wanted: dict[str, torch.Tensor] = {name: one for name, one in network.named_parameters() if one.requires_grad}
    wanted |= {name: one for name, one in network.named_buffers() if name.endswith(("running_mean", "running_var"))}
    if not wanted or any(name not in found or found[name].shape != one.shape for name, one in wanted.items()):
        return False
    for name, weight in wanted.items():
        weight.copy_(found[name])
    return True
