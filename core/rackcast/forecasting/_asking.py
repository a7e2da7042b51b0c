"""Calls the methods that a forecaster implements, in batches of bounded size, and checks what they return."""

from typing import TYPE_CHECKING

import numpy as np

from rackcast.errors import PluginError
from rackcast.series import Floats, History, Ints

from ._frames import Key, label
from ._review import Review
from ._series import CELLS_PER_BATCH
from ._sketch import ALPHAS, MEDIAN, Sketch

if TYPE_CHECKING:
    from ._base import Forecaster

_ROUNDING = 1e-6


def ask(model: "Forecaster", key: Key, review: Review, origins: Ints, with_spread: bool) -> Sketch:
    """The sketch in the sensors' units. Each origin is forecast once, from the rows as they look from it."""
    sketches = []
    for view in review.views(origins):
        prepared = review.kept("prepared", view.history, lambda history: model._prepared(key, history))
        sketches.append(_ask(model, key, view.history, prepared, view.origins, with_spread))
    return Sketch.join(sketches)


def _ask(
    model: "Forecaster", key: Key, history: History, prepared: History, origins: Ints, with_spread: bool
) -> Sketch:
    size = max(1, CELLS_PER_BATCH // (history.horizon * history.targets.width))
    batches = (origins[start : start + size] for start in range(0, len(origins), size))
    sketch = Sketch.join([model._sketch_batch(prepared, batch, with_spread) for batch in batches])
    point, last = sketch.point, prepared.targets.context(origins, 1)
    if prepared.effects is not None:
        point = point + prepared.effects.context(origins + history.horizon, history.horizon)
        last = model._scaling(key).apply(history.targets.context(origins, 1))
    # Nothing was learnt about a channel that never moved, so it stays at its last reading.
    point = np.where(model.constant_[key], last, point)
    sketch = sketch.with_widths(point, lambda widths: np.where(model.constant_[key], 0, widths))
    if not all(part is None or np.isfinite(part).all() for part in sketch):
        raise PluginError(f"{type(model).__name__} forecast values that are not finite for {label(key)}.")
    if not model._scaled:
        return sketch
    # Scaling there and back would turn the 0 of a machine that stays off into a rounding error.
    unchanged = np.isclose(point, last, rtol=_ROUNDING, atol=0)
    unchanged &= history.targets.observed(origins, 1) | model.constant_[key]
    scaling = model._scaling(key)
    point = np.where(unchanged, history.targets.context(origins, 1), scaling.invert(point))
    return sketch.with_widths(point, lambda widths: widths * scaling.spread)


def checked(model: "Forecaster", method: str, values: Floats, history: History, origins: Ints, **first: int) -> Floats:
    """What a method returned, if it has the right shape. `first` names an axis before the usual three."""
    shape = (*first.values(), len(origins), history.horizon, history.targets.width)
    if np.shape(values) != shape:
        raise PluginError(
            f"{type(model).__name__}.{method} must return {' x '.join([*first, 'origins', 'horizon', 'channels'])}, "
            f"here {shape}; it returned {np.shape(values)}."
        )
    return np.asarray(values)


def sketch_batch(model: "Forecaster", history: History, origins: Ints, with_spread: bool) -> Sketch:
    """From whichever of its methods the model implements."""
    has_point = model._has_a_point
    quantiles = model._forecast_quantiles(history, origins, ALPHAS) if with_spread or not has_point else None
    if quantiles is None:
        return Sketch(checked(model, "_forecast", model._forecast(history, origins), history, origins))
    quantiles = np.sort(checked(model, "_forecast_quantiles", quantiles, history, origins, alpha=len(ALPHAS)), 0)
    point = (
        checked(model, "_forecast", model._forecast(history, origins), history, origins)
        if has_point
        else quantiles[MEDIAN]
    )
    if not with_spread:
        return Sketch(point)
    offsets = quantiles - quantiles[MEDIAN]
    return Sketch.around(point, offsets) if model.calibration_origins else Sketch(point, uncalibrated=offsets)
