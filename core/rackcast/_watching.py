"""Lets a caller follow, and cut short, training that happens deep inside a `fit`."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import ContextVar

from rackcast._context import holding

Watcher = Callable[[float], None]
_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def watched_by(watcher: Watcher) -> AbstractContextManager[None]:
    """Inside this block, `watcher` gets each validation loss. It ends the training by raising."""
    return holding(_watcher, watcher)


def report_loss(loss: float) -> None:
    if (watcher := _watcher.get()) is not None:
        watcher(loss)
