"""Replays the warnings that a model would have given of a limit, beside those of a straight line."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rackcast._durations import spoken
from rackcast._evaluation import Backtest, Candidate, Task, hang_limit
from rackcast._reading import length_us
from rackcast._scheduling import Placement, Slot
from rackcast.base import frame_as_text
from rackcast.counters import Stages
from rackcast.errors import PluginError
from rackcast.forecasting import LIKELY, Limits
from rackcast.series import Floats, Ints

from ._staged import warn_of_caps

LINE = "predict_linear"
_MOST_CELLS = 1_000_000
_CELLS_PER_BATCH = 10_000
"""Each is drawn as a thousand paths."""
_FEWEST_LOOKS_PER_HORIZON = 4

ByChannel = Mapping[str, Mapping[Hashable, float]]


@dataclass(frozen=True, kw_only=True)
class Replay(Backtest):
    """A backtest with limits.

    Attributes:
        crossings: A row for the best model and one for `predict_linear`. docs/serving.md explains the columns.
    """

    crossings: pd.DataFrame

    def to_dict(self) -> dict[str, Any]:
        seconds = {f"{name}_s": self.crossings[name].dt.total_seconds() for name in ("median_lead", "least_lead")}
        rest = self.crossings.drop(columns=["median_lead", "least_lead"])
        return super().to_dict() | {"crossings": rest.assign(**seconds).reset_index()}

    def __str__(self) -> str:
        shown = self.crossings.assign(time_warning=self.crossings["time_warning"].map("{:.1%}".format))
        for name in ("median_lead", "least_lead"):
            shown[name] = ["-" if pd.isna(lead) else spoken(lead) for lead in shown[name]]
        table = frame_as_text(shown.rename(columns=lambda name: name.replace("_", " ")).reset_index())
        none = "\nNo channel crossed its limit in the test period." * (not self.crossings["crossings"].any())
        return f"{super().__str__()}\n\nWarnings of a limit, replayed:\n{table}{none}"


class Tally(NamedTuple):
    """`leads` has the steps from the first warning to each crossing, and 0 where there was none."""

    leads: list[int]
    false_warnings: int
    warning: int
    looks: int


def replay(
    result: Backtest,
    task: Task,
    candidate: Candidate,
    limits: ByChannel,
    placement: Placement,
    metered: tuple[Stages, pd.DataFrame] | None = None,
) -> Replay:
    """Fit the candidate before each fold as the backtest did, and look ahead from every row that follows.

    `metered` has the stages that the task's rows went through, and the energy before them, which the limits are about.
    """
    tested = {side: {one: limit for one, limit in by.items() if one in task.channels} for side, by in limits.items()}
    ends = Limits.of(tested.get("above"), tested.get("below"), task.channels)
    truth = task
    if metered:
        stages, truth = metered[0], task.with_targets(metered[1])
        warn_of_caps(stages, tested)
        tested = {side: {one: stages.limit(one, limit) for one, limit in by.items()} for side, by in tested.items()}
    with placement.open(task) as pool:
        for fold in range(len(task.folds)):
            pool.submit(fold, candidate.job(_warnings, hang_limit(candidate), fold=fold, limits=tested))
        outcomes = dict(pool.next_outcome() for _ in task.folds)
    if failed := next((outcome for outcome in outcomes.values() if outcome.value is None), None):
        raise PluginError(f"The warnings of {candidate.label} could not be replayed: {failed.error}")
    tallies: dict[str, list[Tally]] = {candidate.label: [], LINE: []}
    for key, rows in truth.series.items():
        if not (parts := [outcomes[fold].value[key] for fold in sorted(outcomes) if key in outcomes[fold].value]):
            continue
        origins, warned = map(np.concatenate, zip(*parts, strict=True))
        values, line = rows.to_numpy(dtype=float), straight_line(rows, task.horizon)[origins - 1]
        beyond = np.where(np.isnan(values), np.nan, (values > ends.above) | (values < ends.below))
        for name, warns in ((candidate.label, warned), (LINE, (line > ends.above) | (line < ends.below))):
            tallies[name] += [
                tally(beyond[:, c], origins, warns[:, c], task.horizon) for c in np.flatnonzero(ends.apply)
            ]
    step = getattr(rows.index, "freq", None)
    length = pd.Timedelta(microseconds=length_us(step)) if step else pd.NaT
    table = pd.DataFrame.from_dict({name: _summed(some, length) for name, some in tallies.items()}, "index")
    table = table.astype(dict.fromkeys(("median_lead", "least_lead"), "m8[us]")).rename_axis("model")
    return Replay(**vars(result), crossings=table)


def _warnings(task: Task, slot: Slot, *, candidate: Candidate, fold: int, limits: ByChannel) -> dict[Any, Any]:
    """For each series, its origins, and whether the model warns of each channel there."""
    model = candidate.with_defaults(**task.settings_for(task.channels)).build(slot)
    model.fit(*task.training_data(task.folds[fold]), fh=range(1, task.horizon + 1))
    found, cells = {}, task.horizon * len(task.channels)
    for key in task.folds[fold].origins:
        rows, later = task.series[key], task.folds[fold + 1 : fold + 2]
        origins = task.readings[key].origins(first=rows.index.searchsorted(task.folds[fold].cutoff))
        origins = origins[rows.index[origins] < later[0].cutoff] if later else origins
        stride = min(len(origins) * cells // _MOST_CELLS + 1, max(1, task.horizon // _FEWEST_LOOKS_PER_HORIZON))
        origins = origins[::stride]
        batches = np.array_split(origins, min(len(origins), len(origins) * cells // _CELLS_PER_BATCH + 1))
        chances = [
            model.crossing_origins(rows, batch, task.covariates.get(key), series=key, **limits)[:, task.horizon - 1]
            for batch in batches
        ]
        found[key] = origins, np.concatenate(chances) > LIKELY
    return found


def straight_line(rows: pd.DataFrame, horizon: int) -> Floats:
    """At each row, where the least-squares line through the last horizon of readings stands one horizon later."""
    values, window = rows.reset_index(drop=True), max(horizon, 2)
    now = np.arange(len(values), dtype=float)[:, None]
    times = values * 0 + now

    def mean(frame: pd.DataFrame) -> Floats:
        return np.asarray(frame.rolling(window, min_periods=2).mean())

    slope = (mean(times * values) - mean(times) * mean(values)) / np.asarray(times.rolling(window, 2).var(ddof=0))
    line: Floats = mean(values) + slope * (now + horizon - mean(times))
    return line


def tally(beyond: Floats, origins: Ints, warns: np.ndarray, horizon: int) -> Tally:
    """Of one channel. `beyond` is 1, 0 or NaN at each row, and an origin is the first row that a look has not seen."""
    within = pd.Series(beyond).ffill().to_numpy()[origins - 1] == 0  # to warn of what has happened is no warning
    warned, over = origins[within & warns], np.flatnonzero(beyond == 1)
    crossings = over[(np.diff(over, prepend=-2 * horizon) > horizon) & (over >= origins[0])]
    leads = [int((row + 1 - warned[(warned > row - horizon) & (warned <= row)]).max(initial=0)) for row in crossings]
    false = 0
    for run in np.split(warned, np.flatnonzero(np.diff(warned) > horizon) + 1) if len(warned) else ():
        outcome = beyond[run[0] : run[-1] + horizon]
        # One whose horizon was not seen to its end may yet have come true.
        false += run[-1] + horizon <= len(beyond) and (outcome == 0).any() and not (outcome == 1).any()
    return Tally(leads, int(false), len(warned), int(within.sum()))


def _summed(tallies: list[Tally], step: pd.Timedelta) -> dict[str, Any]:
    leads = pd.Series([lead for one in tallies for lead in one.leads], dtype=float)
    warned = leads[leads > 0]
    return {
        "crossings": len(leads),
        "warned": len(warned),
        "median_lead": step * warned.median() if len(warned) else None,
        "least_lead": step * warned.min() if len(warned) else None,
        "false_warnings": sum(one.false_warnings for one in tallies),
        "time_warning": sum(one.warning for one in tallies) / max(1, sum(one.looks for one in tallies)),
    }
