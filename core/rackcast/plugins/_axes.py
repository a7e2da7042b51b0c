"""Helps with the figures of report sections."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axis import Axis

_MOST_TICKS = 24
_LONGEST_LABEL = 24


def name_ticks(axis: "Axis", names: Sequence[object], **style: Any) -> None:
    """Label an axis that has a position for each name, such as a heat map's. Names are thinned and shortened to fit."""
    ticks = range(0, len(names), -(-len(names) // _MOST_TICKS))
    axis.set_ticks(ticks, [_shortened(str(names[tick])) for tick in ticks], fontsize=7, parse_math=False, **style)


def _shortened(name: str) -> str:
    """Cut from the middle, since either end may be what tells channels apart."""
    half = _LONGEST_LABEL // 2
    return name if len(name) <= _LONGEST_LABEL else f"{name[:half]}…{name[1 - half :]}"
