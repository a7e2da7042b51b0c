"""Brings cells written in different units to one."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from rackcast._wording import counted, listed
from rackcast.series import Floats

from ._context import Context
from ._numbers import Numbers
from ._vocabulary import VALUE_NAME

_PREFIXES = {"": 1, "p": 1e-12, "n": 1e-9, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "h": 1e2, "k": 1e3, "K": 1e3}
_PREFIXES |= {"M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15, "Ki": 2**10, "Mi": 2**20, "Gi": 2**30, "Ti": 2**40}
_BASES = ("W", "Wh", "VA", "VAr", "var", "V", "A", "Hz", "Pa", "bar", "J", "Ω", "g", "L", "s")
_BASES_OF_DATA = ("B", "b", "bit", "B/s", "b/s", "bit/s", "bps", "Bps")
_SECONDS_IN = {"min": 60, "hour": 3600, "day": 86_400, "week": 604_800, "year": 31_536_000}
_ODD_SHARE = 0.1


class _Conversion(NamedTuple):
    base: str
    factor: float = 1
    offset: float = 0


_CONVERSIONS = {
    prefix + base: _Conversion(base, factor) for base in _BASES + _BASES_OF_DATA for prefix, factor in _PREFIXES.items()
} | {
    "kw": _Conversion("W", 1e3),
    "kwh": _Conversion("Wh", 1e3),
    "h": _Conversion("s", 3600),
    **{word + plural: _Conversion("s", seconds) for word, seconds in _SECONDS_IN.items() for plural in ("", "s")},
    "C": _Conversion("°C"),
    "°F": _Conversion("°C", 5 / 9, -160 / 9),
}
# Grafana's "short" format. Beside bare numbers, K is a thousand and not kelvin.
_MULTIPLES = {"k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "Bil": 1e9, "Tri": 1e12}


def column_of_units(
    cells: pd.DataFrame, numbers: Mapping[str, Numbers], times: pd.DatetimeIndex | None
) -> tuple[str, str] | None:
    """A column of values and the one that gives their unit, where that changes as from W to kW."""
    value = next((name for name in numbers if VALUE_NAME.fullmatch(name) and numbers[name].units is None), None)
    unit = next((name for name in cells if name.lower() in ("unit", "units", "uom") and name not in numbers), None)
    if value is None or unit is None or times is None or cells[unit].dtype != "str":
        return None
    bases = [_CONVERSIONS[text].base for text in cells[unit].str.strip().unique() if text in _CONVERSIONS]
    # Where nothing else tells rows of one time apart, the unit is the id.
    others = cells.drop(columns=[value, unit]).assign(**{value: times})
    return (value, unit) if len(set(bases)) < len(bases) and others.duplicated().mean() < _ODD_SHARE else None


def note_units(units: Mapping[str, str], context: Context) -> None:
    """One note for each unit, however many channels have it."""
    for unit in dict.fromkeys(units.values()):
        channels = [channel for channel in units if units[channel] == unit]
        context.note(f"{listed(channels)} {'is' if len(channels) == 1 else 'are'} in {unit}.")


def in_one_unit(channel: str, values: Floats, units: pd.Series, context: Context) -> tuple[Floats, str]:
    """The values as written if they share a unit, and otherwise in the unit without a prefix; and that unit."""
    counts = units[~np.isnan(values)].astype("str").value_counts()
    written = [unit for unit in counts.index if unit]
    if written and len(counts) > 1 and set(written) <= set(_MULTIPLES):
        conversions = {unit: _Conversion("", _MULTIPLES[unit]) for unit in written}
    elif len(written) <= 1:
        return values, "".join(written)
    else:
        conversions = {unit: _conversion(unit, written) for unit in written}
    base = conversions[written[0]].base
    odd = [unit for unit in written if conversions[unit].base != base]
    if counts[odd].sum() > _ODD_SHARE * counts.sum():
        context.warn(f"{channel!r} is set aside: its cells mix the units {listed(written)}.")
        return np.full_like(values, np.nan), ""
    if odd:
        context.warn(f"{channel!r}: {counted(counts[odd].sum(), 'cell')} left empty for being in {listed(odd)}.")
    converted = values.copy()
    for unit, (_, factor, offset) in conversions.items():
        rows = (units == unit).to_numpy()
        converted[rows] = np.nan if unit in odd else values[rows] * factor + offset
    context.note(f"{channel!r} mixes {listed(written)}, and is given in {base or 'plain numbers'}.")
    return converted, base


def _conversion(unit: str, written: list[str]) -> _Conversion:
    """A unit that is not known may still be a multiple of another in the column, as `K req/s` is of `req/s`."""
    multiples = (
        _Conversion(base, factor)
        for base in written
        for prefix, factor in (_MULTIPLES | {"G": 1e9}).items()
        if unit in (prefix + base, f"{prefix} {base}")
    )
    return _CONVERSIONS.get(unit) or next(multiples, _Conversion(unit))
