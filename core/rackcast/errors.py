"""What rackcast raises and warns with."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rackcast._context import holding

from ._wording import listed

__all__ = ["InputError", "PluginError", "RackcastError", "RackcastWarning", "choices_for", "warn"]

_MOST_CHOICES_LISTED = 20
_records: ContextVar[tuple[list[str], ...]] = ContextVar("records", default=())


class RackcastError(Exception):
    """Base of every error that rackcast raises on purpose."""


class InputError(RackcastError, ValueError):
    """The data, a name or a setting is at fault. The message gives place, cause and remedy."""


class PluginError(RackcastError):
    """A plugin could not be loaded, or broke its contract."""


class RackcastWarning(UserWarning):
    """The work went on, but not quite as asked."""


def warn(message: str) -> None:
    """Issue a `RackcastWarning`."""
    for record in _records.get():
        if message not in record:
            record.append(message)
    warnings.warn(message, RackcastWarning, stacklevel=3)


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Yields a list that collects what `warn` is told in this block, whatever the warning filters then do."""
    with holding(_records, (*_records.get(), [])):
        yield _records.get()[-1]


def choices_for(wrong: object, known: Iterable[object]) -> str:
    """The closing sentences of an unknown-name error: the near matches, then what there is to choose from."""
    names = [str(name) for name in known]
    by_folded = {name.casefold(): name for name in names}
    near = [by_folded[match] for match in difflib.get_close_matches(str(wrong).casefold(), by_folded)]
    hint = f"Did you mean {' or '.join(map(repr, near))}? " if near else ""
    return f"{hint}Available: {listed(names, _MOST_CHOICES_LISTED, quoted=False) or 'none'}."
