"""A model that shares its weights learns from a sample of a fleet's channels, and then takes on all of them."""

import copy
import zlib
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from rackcast.series import History, Ints, Readings, Scaling

from ._bounds import given_bounds
from ._guard import Ways
from ._newcomers import rearrange, scaled_like, twins_of
from ._review import Review

if TYPE_CHECKING:
    from ._base import Forecaster


def sample_of(channels: Sequence[Hashable], count: int) -> Ints:
    """The places of `count` channels. They are drawn by name, so most stay in the sample as others come and go."""
    return np.sort(np.argsort([zlib.crc32(repr(name).encode()) for name in channels], kind="stable")[:count])


def narrowed(model: "Forecaster", columns: Ints) -> "Forecaster":
    """A copy with only these channels, of a model that has taken stock of its rows, or that is fitted."""
    narrow = copy.copy(model)
    narrow.channels_ = [model.channels_[column] for column in columns]
    given = given_bounds(model.bounds, model.channels_)
    narrow.bounds, narrow.bounds_ = (
        {name: ends[name] for name in narrow.channels_ if name in ends} for ends in (given, model.bounds_)
    )
    narrow._histories = {key: _of_channels(history, columns) for key, history in model._histories.items()}
    narrow._guards = {
        key: replace(guard, targets=[guard.targets[column] for column in columns])
        for key, guard in model._guards.items()
    }
    return narrow


def narrow_fitted(model: "Forecaster", columns: Ints) -> None:
    """Let a fitted model that shares its weights forget all other channels."""
    for member in model._members:
        narrow_fitted(member, columns)
    for name, value in vars(narrowed(model, columns)).items():
        setattr(model, name, value)
    model.scalings_ = {
        key: parts | {"targets": Scaling(*(part[columns] for part in parts["targets"]))}
        for key, parts in model.scalings_.items()
    }
    rearrange(model, columns, np.zeros(len(columns), dtype=bool))


def extend(model: "Forecaster", fleet: "Forecaster", columns: Ints) -> None:
    """Give a model that was fitted on these columns of `fleet` all of them. Each borrows from the one most like it."""
    for member in model._members:
        extend(member, fleet, columns)
    first = next(iter(model._guards))
    like, is_new = twins_of(model, first, fleet._guards[first]), np.ones(len(fleet.channels_), dtype=bool)
    like[columns], is_new[columns] = np.arange(len(columns)), False
    scalings, guards, histories = {}, {}, {}
    for key, guard in fleet._guards.items():
        recent = Review(guard, fleet._histories[key]).tail(model._rows_read + model.horizon_)
        histories[key] = model._layout.adopt(recent, replace(fleet._layout, channels=model.channels_))
        scaling = scaled_like(model, key, like, recent, guard)[0]
        scaling.centre[columns], scaling.spread[columns] = model._scaling(key)
        scalings[key] = model.scalings_[key] | {"targets": scaling}
        guards[key] = replace(model._guards[key], targets=[_as_judged_by(model, ways) for ways in guard.targets])
    rearrange(model, like, is_new)
    if not model._members:
        for key, guard in guards.items():
            model.constant_[key] |= np.array([not ways.straying.any() for ways in guard.targets]) & is_new
    model.channels_, model.trained_on_ = fleet.channels_, fleet.trained_on_
    model.bounds = fleet.bounds or model.bounds or None
    model.bounds_ = {**fleet.bounds_, **given_bounds(model.bounds, fleet.channels_)}
    model.scalings_, model._guards, model._histories, model._holds_all_rows = scalings, guards, histories, False


def _as_judged_by(model: "Forecaster", ways: Ways) -> Ways:
    if model.guard is False:
        return Ways(gap=ways.gap, straying=ways.straying)
    return ways.lenient() if model._takes_spikes else ways


def _of_channels(history: History, columns: Ints) -> History:
    return replace(history, targets=Readings(history.targets.values.take(columns, axis=1), history.targets.max_gap))
