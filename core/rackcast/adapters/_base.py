"""What a backbone and an adapter must provide."""

import functools
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import torch
from skbase.base import BaseObject
from torch import Tensor, nn

from rackcast.base import Declared, set_settings
from rackcast.training import seeded

if TYPE_CHECKING:
    from peft import PeftModel


def _noting_arguments(constructor: Callable[..., None]) -> Callable[..., None]:
    """A constructor that a subclass writes itself need not keep its arguments, and storage needs them."""

    @functools.wraps(constructor)
    def noting(self: object, *values: Any, **settings: Any) -> None:
        vars(self).setdefault("_arguments", (values, settings))
        constructor(self, *values, **settings)

    return noting


class Backbone(Declared, nn.Module, ABC, takes_settings=True):
    """A pretrained encoder of windows. Declare settings as annotated class attributes; build in `__post_init__`.

    Parameters
    ----------
    lookback : int, default=96
        How many rows a window holds.
    width : int, default=64
        The size of one hidden state.

    Attributes
    ----------
    readout : Module
        Passes the hidden states through unchanged. It is the one place where channels lie side by side, so an
        adapter that mixes channels wraps this module.
    """

    lookback: int = 96
    width: int = 64

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if inspect.isfunction(constructor := vars(cls).get("__init__")):
            cls.__init__ = _noting_arguments(constructor)  # type: ignore[method-assign]

    def __init__(self, **settings: Any) -> None:
        super().__init__()
        vars(self).setdefault("_arguments", ((), settings))
        self.readout: nn.Module = nn.Identity()
        set_settings(self, settings)

    @abstractmethod
    def encode(self, values: Tensor, seconds: Tensor | None = None) -> Tensor:
        """Turn windows into hidden states of batch x channel x time x width.

        Args:
            values: batch x lookback x channel, NaN where nothing was read.
            seconds: batch x lookback local clock times, in seconds since 1970; None for data without a calendar.
        """

    def forward(self, values: Tensor, seconds: Tensor | None = None) -> Tensor:
        hidden: Tensor = self.readout(self.encode(values, seconds))
        return hidden

    @classmethod
    def from_checkpoint(cls, source: str | Path) -> Self | None:
        """Optionally, the backbone in a file, a folder or a hub repository; None if that holds another kind."""
        return None

    def _get_state(self) -> dict[str, Any]:
        """What the registry stores: by default, the constructor's arguments and every weight."""
        return {"arguments": vars(self)["_arguments"], "weights": dict(self.state_dict())}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        """A new backbone from what `_get_state` returned, sharing no weight with it. Tensors may now be arrays."""
        values, settings = state["arguments"]
        with seeded():
            backbone = cls(*values, **settings)
        backbone.load_state_dict({name: torch.as_tensor(weight) for name, weight in state["weights"].items()})
        return backbone

    def __str__(self) -> str:
        return f"{type(self).__name__}(lookback={self.lookback}, width={self.width})"


class Adapter(Declared, BaseObject, ABC, takes_settings=True):
    """Turns a frozen backbone into a trainable peft model. Declare settings as annotated class attributes."""

    readout_only: ClassVar[bool] = False
    """True where only `Backbone.readout` is changed, so that `encode` need run just once per window."""

    mixes_channels: ClassVar[bool] = True
    """False where it treats all channels alike and apart, so that it can learn from a few at a time."""

    def __init__(self, **settings: Any) -> None:
        super().__init__()
        set_settings(self, settings)

    @abstractmethod
    def adapt(self, backbone: Backbone, *, channels: int) -> "PeftModel":
        """Wrap `backbone`, for windows of this many channels. None of its own weights may be left trainable."""

    def start_from_rows(self, model: "PeftModel", rows: Tensor, horizon: int) -> None:
        """Optionally, set the first weights from the newest training rows.

        They are time x channel on the CPU, standardised, with NaN where nothing was read and between a panel's series.
        """

    @property
    def rows_to_read(self) -> int:
        """How many of the latest rows `correct_forecast` needs. At 0 it is never called."""
        return 0

    def correct_forecast(self, model: "PeftModel", recent: Tensor, forecast: Tensor) -> Tensor:
        """What to add to a point forecast of batch x channel x step, and to its quantiles.

        `recent` is batch x `rows_to_read` x channel, with its gaps filled from the past. Both are standardised.
        """
        return torch.zeros_like(forecast)
