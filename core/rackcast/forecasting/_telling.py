"""Says what a forecaster set aside, what it doubts and what it lacks."""

from collections.abc import Hashable, Iterable
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rackcast._context import holding
from rackcast._wording import counted, listed, number
from rackcast.errors import warn
from rackcast.series import History

from ._derived import text_of
from ._frames import Key, label
from ._guard import Guard
from ._review import Review
from ._widening import Unknowns

if TYPE_CHECKING:
    from ._base import Forecaster

COLUMNS = ["series", "channel", "time", "value", "verdict"]
WILD, DOUBTED, SHIFT = "wild", "doubted", "shift"
_MOST_NAMED = 3
_ROWS_TO_JUDGE_BY = 1000
_REMEDY = "If such readings are the signal, pass guard=False, or --no-guard."
_OLD_MODEL = "This model was stored before there were guards, so its forecast and band take no account of it. Fit anew."
_is_quiet = ContextVar("is_quiet", default=False)


def as_a_candidate() -> AbstractContextManager[None]:
    """Fits in this block say nothing of their training, nor of the rows, which the chooser tells of once."""
    return holding(_is_quiet, True)


def tell_of_training(message: str) -> None:
    """A warning about this model's own fit, which says nothing of a blend that it may join."""
    if not _is_quiet.get():
        warn(message)


def findings(model: "Forecaster", key: Key, review: Review, since: int = 0) -> pd.DataFrame:
    """A row for each reading that is set aside or doubted, and for each shift, as of the history's last row.

    Given `since`, only those that could not be known from the rows before that one.
    """
    history, found = review.history, []
    doubts = review.doubts(np.array([len(history)]))[0]
    for (part, channel), leaps in review.leaps.items():
        name = (model.channels_ if part == "targets" else model.covariates_)[channel]
        for leap in leaps:
            is_doubted = part == "targets" and leap is leaps[-1] and doubts[channel]
            if (is_doubted or review.sets_aside(part, channel, leap)) and (leap.back or since) >= since:
                values = getattr(history, part).values[:, channel]
                found += [(name, row, values[row], DOUBTED if is_doubted else WILD) for row in leap.rows]
    ahead = history.known_ahead.values[: len(history)]
    for row, column in np.argwhere(np.isnan(review.settled.known_ahead.values[: len(history)]) & ~np.isnan(ahead)):
        found += [(model.known_ahead_[column], row, ahead[row, column], WILD)] * int(row >= since)
    for channel, name in enumerate(model.channels_):
        # To a thing that fills up, writes and cleanups are routine.
        if review.guard and not review.guard.targets[channel].filling:
            shifts = review.shifts_at(channel, len(history))[len(review.shifts_at(channel, since)) :]
            found += [(name, row, size, SHIFT) for row, size in shifts]
    found = sorted(dict.fromkeys(found), key=lambda one: one[1])  # one leap may lie within another
    return pd.DataFrame([(key, name, history.index[row], *rest) for name, row, *rest in found], columns=COLUMNS)


def all_findings(model: "Forecaster") -> pd.DataFrame:
    found = [findings(model, key, model._review(key, history)) for key, history in model._histories.items()]
    return pd.concat(found, ignore_index=True).drop(columns=[] if model.levels_ else ["series"])


def wild_readings(model: "Forecaster") -> dict[Key, list[tuple[Any, Hashable]]]:
    """Of a model that has taken stock of its rows: the times and channels of those that it does not learn from."""
    wild = {}
    for key, history in model._histories.items():
        settled = Review(model._guards[key], history).settled.targets.values
        if len(cells := np.argwhere(np.isnan(settled) & ~np.isnan(history.targets.values))):
            wild[key] = [(history.index[row], model.channels_[channel]) for row, channel in cells]
    return wild


def tell_of_the_past(found: pd.DataFrame, *, is_guarded: bool = True) -> None:
    """Of `findings`, those that are decided."""
    if _is_quiet.get() or found.empty:
        return
    if len(wild := found[found["verdict"] == WILD]):
        worst, count = wild.loc[wild["value"].abs().idxmax()], counted(len(wild), "wild reading")
        where = f"of {_names(zip(wild['series'], wild['channel'], strict=True))}"
        example = f"{'such as ' * (len(wild) > 1)}{number(worst['value'])} at {worst['time']}"
        told = f"Set aside {count} {where}: {example}. {_REMEDY}"
        warn(told if is_guarded else f"Found {count} {where}: {example}. {_OLD_MODEL}")
    if len(shifts := found[found["verdict"] == SHIFT]):
        each = (f"{_name(s.series, s.channel)} by {number(s.value)} at {s.time}" for s in shifts[::-1].itertuples())
        ending = "Forecasts go on from the new level." if is_guarded else _OLD_MODEL
        warn(f"The level shifted: {listed(each, _MOST_NAMED, quoted=False)}. {ending}")


def tell_of_the_present(model: "Forecaster", key: Key, review: Review) -> None:
    """What makes the forecast from the last row less sure."""
    history, is_guarded = review.history, review.guard is not None
    if review.guard is None:
        # Its numbers must stay as they were, but the rows that it holds can still show what is amiss.
        history = model._histories[key].tail(_ROWS_TO_JUDGE_BY)
        review = Review(Guard.fit(history, screens=True), history)
        tell_of_the_past(findings(model, key, review), is_guarded=False)
    assert review.guard is not None
    origin = np.array([len(history)])
    unknowns = Unknowns.at(review.guard, review.as_read, origin, model._lookback, len(history) + 1)

    def tell(flags: np.ndarray, what: str, remedy: str) -> None:
        if flags.any():
            names = _names((key, model.channels_[channel]) for channel in np.flatnonzero(flags))
            warn(f"{what.format(names)} {remedy if is_guarded else _OLD_MODEL}")

    tell(
        review.doubts(origin)[0] != 0,
        "The newest readings of {} leapt, and it is too early to tell a glitch from a new level.",
        f"The band covers both. {_REMEDY}",
    )
    silence = unknowns.silence[0]
    least = int(silence[silence > 0].min(initial=len(history)))
    rows = counted(least, "row") + " or more" * bool(silence.max() > least or least >= len(history) - 1)
    tell(silence > 0, f"There is no reading of {{}} in the last {rows}.", "The band is widened. Check the sensor.")
    tell(
        (unknowns.lacking[0] > 0) & (key not in model.short_series_),
        "Too few of the recent rows of {} hold readings.",
        "The band is widened until more have come. If there are earlier rows, pass them too.",
    )


def tell_of_short_schedules(model: "Forecaster", history: History, done: int, steps: int) -> None:
    """For a history that ends `done` steps into a forecast of `steps`."""
    if not model.known_ahead_:
        return
    scheduled = history.horizon - history.known_ahead.silence(np.array([len(history) + history.horizon]))[0]
    sources = [text_of(name) or name for name in model.known_ahead_]
    for name, reach in dict(zip(sources, scheduled.clip(0), strict=True)).items():
        if reach < min(steps - done, history.horizon) and (reach or not done):
            widens = ", and the band is widened from there" * (bool(model._guards) and not done)
            ending = f"Its last value is kept{widens}."
            warn(f"{name!r} is known for only {done + reach} of the {counted(steps, 'step')} to forecast. {ending}")


def _name(key: Key, channel: Hashable) -> str:
    name = repr(channel) if isinstance(channel, str) else f"column {channel}"
    return f"{name} in {label(key)}" if key else name


def _names(channels: Iterable[tuple[Key, Hashable]]) -> str:
    return listed((_name(*one) for one in dict.fromkeys(channels)), quoted=False)
