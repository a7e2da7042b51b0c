"""Channels and series that appear after the fit. Each borrows from the known one that is most like it."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from rackcast._wording import listed
from rackcast.errors import warn
from rackcast.series import FEWEST_READINGS, LAGS, Floats, History, Ints, Readings, Scaling, on_grid, step_of

from ._frames import PARTS, Key, label
from ._guard import Guard, Ways
from ._review import Review

if TYPE_CHECKING:
    from ._base import Forecaster

_BORROWS = "which it forecasts as it does the others, with a wider band. Fit it anew when there are enough rows."


def newcomers(model: "Forecaster") -> list[Hashable]:
    """The channels that it forecasts without having been fitted on them."""
    ways = next(iter(model._guards.values())).targets if model._guards else ()
    return [name for name, one in zip(model.channels_, ways, strict=False) if one.is_new]


def with_newcomers(model: "Forecaster", y: pd.DataFrame) -> pd.DataFrame:
    """A channel that came after the fit may go again, and is then silent."""
    gone = [name for name in newcomers(model) if name not in y]
    return y.reindex(columns=[*y, *gone]) if gone else y


def take_in(model: "Forecaster", series: Mapping[Key, pd.DataFrame], covariates: Mapping[Key, pd.DataFrame]) -> None:
    """Add the series and the channels that the model lacks, or say that it cannot."""
    if keys := [key for key in series if key not in model._histories]:
        step = step_of(next(iter(model._histories.values())).index)
        for key in keys:
            add_series(model, key, model._layout.history(on_grid(series[key], step), covariates.get(key)))
        warn(f"The model has never seen {listed(map(label, keys), quoted=False)}, {_BORROWS}")
    known = {*model.channels_, *model.covariates_, *model.known_ahead_}
    new = [name for name in next(iter(series.values())) if name not in known]
    if not (new := [name for name in new if any(rows[name].notna().any() for rows in series.values())]):
        return
    if not model._takes_newcomers:
        warn(f"The model has never seen {listed(new)}, and leaves it out of the forecast. Fit it anew.")
        return
    layout = replace(model._layout, channels=new)
    rows = {key: layout.targets(series.get(key), history.index) for key, history in model._histories.items()}
    add_channels(model, new, {key: replace(model._histories[key], targets=readings) for key, readings in rows.items()})
    warn(f"The model has never seen {listed(new)}, {_BORROWS}")


def add_series(model: "Forecaster", key: Key, history: History) -> None:
    for member in model._members:
        add_series(member, key, member._layout.adopt(history, model._layout))
    like = next(iter(model._histories))
    guard, settled = _guard_of(model, history)
    scalings = dict(model.scalings_[like])
    if len(history) >= FEWEST_READINGS:
        scalings |= {part: Scaling.fit(getattr(settled, part).values) for part in PARTS[1:]}
    scalings["targets"], ways = scaled_like(model, like, np.arange(len(model.channels_)), settled, guard)
    model._guards = {**model._guards, key: replace(guard, targets=ways)}
    model.scalings_ = model.scalings_ | {key: scalings}
    if model._responses:
        model._responses = {**model._responses, key: model._responses[like]}
    model.pace_["rows_to_wait"][key] = model.horizon_
    if not model._members:
        model.constant_[key] = np.zeros(len(model.channels_), dtype=bool)
    model._histories = model._histories | {key: history}


def add_channels(model: "Forecaster", names: list[Hashable], added: Mapping[Key, History]) -> None:
    """`added` has the new channels as its targets."""
    twins, histories, guards, scalings = None, {}, {}, {}
    for key, history in model._histories.items():
        guard, settled = _guard_of(model, added[key])
        # A member of an ensemble is never updated, so its rows are older.
        rows = pd.DataFrame(added[key].targets.values, added[key].index).reindex(history.index).to_numpy()
        twins = twins_of(model, key, guard) if twins is None else twins
        scaling, ways = scaled_like(model, key, twins, settled, guard)
        joined = Scaling(*map(np.concatenate, zip(model._scaling(key), scaling, strict=True)))
        scalings[key] = model.scalings_[key] | {"targets": joined}
        guards[key] = replace(model._guards[key], targets=[*model._guards[key].targets, *ways])
        histories[key] = replace(history, targets=Readings(np.c_[history.targets.values, rows], model.max_gap))
    assert twins is not None
    for member in model._members:
        add_channels(member, names, added)
    like = np.r_[np.arange(len(model.channels_)), twins]
    rearrange(model, like, np.arange(len(like)) >= len(model.channels_))
    model.channels_ = [*model.channels_, *names]
    model.scalings_, model._guards, model._histories = scalings, guards, histories


def rearrange(model: "Forecaster", like: Ints, is_new: np.ndarray) -> None:
    """Give each channel what the model learnt about the one that it is `like`."""
    model._add_channels(like, is_new)
    if not model._members:
        model.constant_ = {key: flags[like] & ~is_new for key, flags in model.constant_.items()}
    model._responses = {key: response.with_channels(like) for key, response in model._responses.items()}
    model.residuals_ = model.residuals_[..., like]
    if calibration := model._calibration:
        spread = calibration.spread
        by_channel = {name: getattr(spread, name)[..., like] for name in ("usual", "habits", "sidedness")}
        model._calibration = replace(
            calibration, spread=spread._replace(**by_channel), pool=calibration.pool[..., like]
        )


def _guard_of(model: "Forecaster", history: History) -> tuple[Guard, History]:
    guard = model._fit_guard(history)
    return guard, Review(guard, history).settled


def twins_of(model: "Forecaster", key: Key, guard: Guard) -> Ints:
    """For each of the guard's channels, the known one whose straying grows most alike with the lag."""
    known, new = (np.array([_shape(model, ways) for ways in one.targets]) for one in (model._guards[key], guard))
    twins: Ints = cdist(new, known, "cityblock").argmin(axis=1)
    return twins


def _shape(model: "Forecaster", ways: Ways) -> Floats:
    straying = ways.straying[max(model.horizon_, FEWEST_READINGS) >= LAGS]
    return np.log((straying + 1e-12) / (straying[0] + 1e-12)) if straying.any() else straying + 99


def scaled_like(
    model: "Forecaster", key: Key, twins: Ints, history: History, guard: Guard
) -> tuple[Scaling, list[Ways]]:
    """A scaling under which each channel strays as its twin does. One with too few readings takes its twin's."""
    centre, spread, found = Scaling.fit(history.targets.values).centre, model._scaling(key).spread[twins], []
    for channel, (ways, twin) in enumerate(zip(guard.targets, twins, strict=True)):
        mine, twins_straying = ways.straying, model._guards[key].targets[twin].straying
        if np.count_nonzero(~np.isnan(history.targets.values[:, channel])) < FEWEST_READINGS:
            ways = replace(ways, straying=np.maximum(mine, twins_straying))
        elif mine[0] and twins_straying[0]:
            spread[channel] *= mine[0] / twins_straying[0]
        found.append(replace(ways, is_new=True))
    return Scaling(centre, spread), found
