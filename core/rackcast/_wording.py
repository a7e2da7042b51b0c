"""Numbers, lists and notes for people."""

import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import NamedTuple


class Note(NamedTuple):
    """Something that was decided or repaired. A warning is one that the user should check."""

    text: str
    warning: bool = False


def number(value: object) -> str:
    """Three significant digits, and no exponent for sizes that sensors have. Anything else is shown as it is."""
    if value is None or (isinstance(value, Real) and math.isnan(value)):
        return "-"
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    if isinstance(value, Integral) or 1000 <= abs(float(value)) < 1e12:
        return f"{float(value):,.0f}"
    return f"{float(value):#.3g}".rstrip(".") if value else "0"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[object], most: int = 5, *, quoted: bool = True) -> str:
    """The first few items, and how many more there are."""
    texts = [repr(item) if quoted and isinstance(item, str) else str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")
