"""Turns a table into series: times with the readings taken at them."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rackcast._wording import counted, listed
from rackcast.errors import InputError
from rackcast.series import Floats, Ints, flags_of

from ._context import Context, NoNumbersError, NoRowsError, on_lines
from ._header import unique_names
from ._ids import find_ids, may_guess
from ._layouts import with_one_time_per_row
from ._numbers import Numbers, read_numbers, report_unread
from ._numeric_times import numbered_rows
from ._table import Table, tidied
from ._time_column import find_times
from ._turns import devices_by_readings, unnamed_series
from ._units import column_of_units, in_one_unit, note_units
from ._vocabulary import CALENDAR_FIELDS, ID_NAME, NUMBERED_ID_NAME, ROW_COUNTER_NAME, TIME_NAME, kind_of
from ._zones import in_zone

OUTAGE = np.inf
"""Stands for a reading that says that the sensor is out, until the readings before it have been held up to it."""
_CALENDAR_US = np.array(["0002", "9999"], "datetime64[us]").astype(np.int64)
_TIME_COPY_NAME = re.compile(rf"(?:{TIME_NAME.pattern}|epoch|unix|unixtime|elapsed|ts)(?:[\W_].*)?", re.IGNORECASE)


@dataclass(frozen=True)
class Samples:
    """One series of one file, in the file's order. `units` has those that were written in the cells."""

    times: pd.DatetimeIndex
    channels: dict[str, Floats]
    units: dict[str, str] = field(default_factory=dict)


def split_series(tables: Sequence[Table], context: Context) -> list[Samples]:
    """The series of one file's tables. One without readings is an error only if they all are."""
    series: list[Samples] = []
    failures: list[InputError] = []
    for table in tables:
        try:
            parts = with_one_time_per_row(tidied(table, context), context)
            series += [samples for part in parts for samples in _series(part, context) if len(samples.times)]
        except (NoRowsError, NoNumbersError) as failure:
            failures.append(failure)
    if not series:
        raise failures[0] if failures else context.no_rows()
    return series


def _series(table: Table, context: Context) -> list[Samples]:
    found = find_times(table, context)
    cells, times = table.cells, None
    if found:
        context.note(f"Time is read from {' and '.join(map(repr, found.columns))}.")
        cells, times = _timed_rows(cells, found.values.as_unit("us"), found.columns, context)
    else:
        cells = cells[~_blank(cells)]
    if not len(cells):
        raise context.no_rows()
    stated = [name for name in table.ids or () if name in cells]
    numbers = read_numbers(cells.drop(columns=stated), table.separator, context)
    if flags := _flags(cells.drop(columns=stated), numbers, context):
        cells = cells.drop(columns=list(flags))
    if table.ids is None and (unit_column := column_of_units(cells, numbers, times)):
        value, unit = unit_column
        numbers[value] = numbers[value]._replace(units=cells[unit].fillna("").str.strip())
        cells = cells.drop(columns=unit)
    ids = find_ids(table, cells, numbers, times, context)
    report_unread({name: column for name, column in numbers.items() if name not in ids}, context)
    groups = _groups(cells, ids, context)
    sensors = _sensors(cells.drop(columns=[*ids, *stated]), numbers, times, groups, table.ids is None, context)
    if not sensors:
        raise NoNumbersError(
            f"{context.name}: no column holds numbers to work with; it has {listed(table.cells, 10)}. Check the export."
        )
    if may_guess(context):
        groups = _with_unnamed_series(groups, sensors, times, cells.index, table.polled, context)
    sensors |= {name: Numbers(column) for frame in flags.values() for name, column in frame.items()}
    context.check_width(len(sensors) * len(groups))
    if times is None:
        # In a table that a format has laid out, the lines between the rows are its headers, and no missed readings.
        lines = cells.index if table.ids is None and not table.polled else pd.RangeIndex(len(cells))
        times = numbered_rows(_row_numbers(lines, groups), context)
    series = [
        _samples(key, rows, sensors, in_zone(times[rows], table.zone, context), context) for key, rows in groups.items()
    ]
    note_units({name: unit for samples in series for name, unit in samples.units.items()}, context)
    return series


def _flags(cells: pd.DataFrame, numbers: Mapping[str, Numbers], context: Context) -> dict[str, pd.DataFrame]:
    """For each column of text that the user named among the `categories`, a flag for each of its values."""
    named = context.options.get("categories") or ()
    named = [named] if isinstance(named, str) else named
    # In a long table, the flag of one series is named as in `rack1/mode`.
    wanted = {part for name in named for part in (name.strip(), name.rpartition("/")[2])}
    try:
        return {name: flags_of(cells[name]) for name in cells if name in wanted and name not in numbers}
    except InputError as error:
        raise context.error(str(error)) from None


def _timed_rows(
    cells: pd.DataFrame, times: pd.DatetimeIndex, columns: list[str], context: Context
) -> tuple[pd.DataFrame, pd.DatetimeIndex]:
    # Databases write the first or last day of the calendar for "never", and no zone can be applied to those.
    if (endless := (times.asi8 < _CALENDAR_US[0]) | (times.asi8 > _CALENDAR_US[1])).any():
        times = times.where(~endless)
    if not times.hasnans:
        return cells.drop(columns=columns), times
    untimed = cells[times.isna()]
    untimed = untimed[~_blank(untimed)]
    if len(lines := untimed.index):
        example = " ".join(untimed[columns].iloc[0].dropna().astype("str")).strip()
        if len(lines) > times.notna().sum():
            raise context.error(
                f"most of {columns[0]!r} cannot be read as times, such as {example[:40]!r} on line {lines[0]}. "
                "Name the right column with --time, or export the times in ISO form."
            )
        is_footer = lines[0] > cells.index[times.notna()][-1] and kind_of(example) in ("text", "empty")
        tell = context.note if is_footer else context.warn
        tell(f"Skipped {counted(len(lines), 'line')} without a time, such as {example[:40]!r} ({on_lines(lines)}).")
    return cells[times.notna()].drop(columns=columns), times.dropna()


def _blank(cells: pd.DataFrame) -> np.ndarray:
    empty = [
        column.isna() | (column.str.strip() == "" if column.dtype == "str" else False) for _, column in cells.items()
    ]
    blank: np.ndarray = np.logical_and.reduce(empty)
    return blank


def _groups(cells: pd.DataFrame, ids: list[str], context: Context) -> dict[str, np.ndarray | slice]:
    """The rows of each series, by name. A wide table is one series with an empty name."""
    if not ids:
        return {"": slice(None)}
    keys = pd.DataFrame({name: _as_labels(cells[name]) for name in ids})
    rows = sorted(keys.groupby(ids if len(ids) > 1 else ids[0]).indices.items(), key=lambda item: item[1][0])
    names = unique_names([(key if len(ids) == 1 else "/".join(filter(None, key))) or "(blank)" for key, _ in rows])
    context.note(f"It is a long table of {len(names):,} series, told apart by {listed(ids)}.")
    return {name: numbers for name, (_, numbers) in zip(names, rows, strict=True)}


def _with_unnamed_series(
    groups: Mapping[str, np.ndarray | slice],
    sensors: Mapping[str, Numbers],
    times: pd.DatetimeIndex | None,
    lines: pd.Index,
    polled: bool,
    context: Context,
) -> dict[str, np.ndarray | slice]:
    """Series that no column names are numbered from 1, in the order of their rows."""
    split: dict[str, np.ndarray | slice] = {}
    columns = [column.values.to_numpy() for column in sensors.values()]
    for key, rows in groups.items():
        channels = [values[rows] for values in columns]
        its_times = None if times is None else times[rows]
        series = None if its_times is None else unnamed_series(its_times, channels, polled=polled)
        certain = polled and series is not None
        if polled and series is None:
            series = devices_by_readings(its_times, channels)
        if series is None:
            split[key] = rows
            continue
        context.check_width((count := series.max() + 1) * len(sensors))
        positions = np.arange(len(lines))[rows]
        lone = list(sensors) * (len(sensors) == 1)  # a number alone would say too little
        names = ["/".join(filter(None, [key, f"#{number + 1}", *lone])) for number in range(count)]
        split |= {name: positions[series == number] for number, name in enumerate(names)}
        (context.note if certain else context.warn)(
            f"The rows hold {count} series that no column names, so they are numbered in order: {listed(names, 3)}. "
            "If they are one series, pass --no-id, or id=[] in Python."
        )
        if len(unplaced := lines[positions[series < 0]]):
            context.warn(
                f"Skipped {counted(len(unplaced), 'row')} at times that do not have one row for each of the "
                f"{count} series ({on_lines(unplaced)}). Export a column that names the series."
            )
    return split


def _row_numbers(lines: pd.Index, groups: Mapping[str, np.ndarray | slice]) -> np.ndarray:
    """Without times, an empty or corrupt line of a wide table is a missed reading, and must keep its step."""
    numbers = np.asarray(lines - lines[0], dtype=np.int64).copy()
    if len(groups) == 1:
        numbers //= max(int(np.gcd.reduce(numbers)), 1)
        return numbers
    for rows in groups.values():
        numbers[rows] = np.arange(len(numbers[rows]))
    return numbers


def _as_labels(column: pd.Series) -> pd.Series:
    """Spellings that look the same, such as with a no-break space, become the commonest of them."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    written = pd.Series(distinct).astype("str").fillna("")
    names = [name.removesuffix(".0") if column.dtype.kind == "f" else name.strip() for name in written]
    looks = [" ".join(unicodedata.normalize("NFC", name).split()) for name in names]
    usual = {looks[number]: names[number] for number in np.argsort(np.bincount(codes), kind="stable")}
    return pd.Series(pd.Categorical([usual[look] for look in looks]).take(codes), column.index)


def _sensors(
    cells: pd.DataFrame,
    numbers: Mapping[str, Numbers],
    times: pd.DatetimeIndex | None,
    groups: Mapping[str, np.ndarray | slice],
    may_be_ids: bool,
    context: Context,
) -> dict[str, Numbers]:
    """The numeric columns that are measurements. The others are listed by why they are not."""
    reasons = {name: _why_not_a_sensor(name, numbers.get(name), times, groups, may_be_ids) for name in cells}
    for reason in dict.fromkeys(filter(None, reasons.values())):
        context.note(f"Set aside as {reason}: {listed([name for name in reasons if reasons[name] == reason], 40)}.")
    return {name: numbers[name] for name, reason in reasons.items() if reason is None}


def _why_not_a_sensor(
    name: str,
    column: Numbers | None,
    times: pd.DatetimeIndex | None,
    groups: Mapping[str, np.ndarray | slice],
    may_be_id: bool,
) -> str | None:
    if column is None:
        return "text"
    values = column.values.to_numpy()
    if np.isnan(values).all():
        return "empty"
    if may_be_id and ROW_COUNTER_NAME.fullmatch(name) and len(values) > max(2, len(groups)):
        within = np.concatenate([np.diff(values[rows]) for rows in groups.values()])
        if any(np.mean(steps == way) > 0.9 for steps in (within, np.diff(values)) for way in (1, -1)):
            return "a row counter"
    if times is not None and name.lower() in CALENDAR_FIELDS and (values == getattr(times, name.lower())).all():
        return "part of the time"
    if _TIME_COPY_NAME.fullmatch(name) and _follows(values, np.arange(len(values)) if times is None else times.asi8):
        return "a copy of the time"
    is_id = NUMBERED_ID_NAME.search(name) or (ID_NAME.fullmatch(name) and (values % 1 == 0).all())
    if may_be_id and is_id and all(len(pd.unique(values[rows])) == 1 for rows in groups.values()):
        return "an identifier"
    return None


def _follows(values: Floats, times: Ints) -> bool:
    """Whether the values are the times in another unit, give or take a clock change."""
    steps = np.diff(times)
    rates = np.diff(values)[steps != 0] / steps[steps != 0]
    usual = np.median(rates) if len(rates) else 0
    return bool(usual > 0 and np.mean(np.abs(rates - usual) < 0.05 * usual) > 0.9)


def _samples(
    key: str, rows: np.ndarray | slice, sensors: Mapping[str, Numbers], times: pd.DatetimeIndex, context: Context
) -> Samples:
    kept = times.notna() if times.hasnans else slice(None)
    channels = list(_channels(key, rows, sensors, context))
    return Samples(
        times[kept],
        {name: values[kept] for name, values, _ in channels},
        {name: unit for name, _, unit in channels if unit},
    )


def _channels(
    key: str, rows: np.ndarray | slice, sensors: Mapping[str, Numbers], context: Context
) -> Iterator[tuple[str, Floats, str]]:
    for column, (numbers, units, _, outages) in sensors.items():
        name = column if not key else key if len(sensors) == 1 else f"{key}/{column}"
        values = numbers.to_numpy()[rows]
        unread = np.isinf(values)
        for sentinel in context.options.get("missing") or ():
            unread |= values == sentinel
        if unread.any():
            values = np.where(unread, np.nan, values)
        values, unit = (values, "") if units is None else in_one_unit(name, values, units.iloc[rows], context)
        if context.options.get("hold"):
            values = np.where(unread if outages is None else unread | outages[rows], OUTAGE, values)
        yield name, values, unit
