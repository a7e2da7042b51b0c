"""Whether anyone wants to see progress."""

from contextlib import AbstractContextManager
from contextvars import ContextVar

from rackcast._context import holding

_quiet: ContextVar[bool] = ContextVar("quiet", default=False)


def quiet() -> AbstractContextManager[None]:
    """Show no progress inside this block."""
    return holding(_quiet, True)


def is_quiet() -> bool:
    return _quiet.get()
