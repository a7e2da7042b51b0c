"""Whether work is being timed, and so must really be done."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rackcast._context import holding

from ._deadline import Deadline

_timed: ContextVar[bool] = ContextVar("timed", default=False)


@contextmanager
def timed() -> Iterator[Deadline]:
    """Yields a clock. Inside this block, no model answers from memory."""
    with holding(_timed, True):
        yield Deadline()


def is_timed() -> bool:
    return _timed.get()
