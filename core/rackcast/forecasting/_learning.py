"""The procedure behind `fit` and `update`: scale, train, calibrate, and go on calibrating."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from rackcast._wording import listed
from rackcast.base import Deadline
from rackcast.errors import warn
from rackcast.series import Floats, History, Ints, Response, Scaling, cycles_in

from ._adapting import due_origins
from ._calibration import Calibration
from ._frames import PARTS, Key, label
from ._series import SeriesForecaster
from ._situation import Situation
from ._sketch import Sketch
from ._splits import Split, TrainingData, evenly, split_at, training_rows
from ._trials import Scored, with_trials

if TYPE_CHECKING:
    from ._base import Forecaster

_FEWEST_RESIDUALS = 32
_MOST_RESIDUAL_CELLS = 2_000_000
_SMALLEST_POOL = 24
_CALIBRATION_WORK_S, _ROUND_WORK_S, _FEWEST_DEAR_ORIGINS = 30, 5, 8
"""For a model that says what a forecast costs. They are limits in work, and so the same on any machine."""

Tested = list[tuple[Key, Ints, Sketch]]
"""Forecasts at origins whose rows the model had not seen."""


def learn(model: "Forecaster", histories: dict[Key, History]) -> None:
    deadline = Deadline(model.max_time_s)
    read, histories = histories, {key: _reviewed(model, key, history) for key, history in histories.items()}
    rows = {key: training_rows(history) for key, history in histories.items()}
    # Reviewed apart, so that a shift in the held-out rows cannot reach what is learnt before them.
    heads = {key: _reviewed(model, key, history.head(rows[key])) for key, history in read.items()}
    model.cycles_ = cycles_in(max(histories.values(), key=len).index)
    model.scalings_ = {key: _fit_scalings(history, heads[key]) for key, history in histories.items()}
    model.constant_ = {key: _is_constant(history.targets.values) for key, history in histories.items()}
    model.short_series_ = [key for key, history in histories.items() if rows[key] == len(history)]
    _warn_of_short_series(model.short_series_, histories)
    _fit_responses(model, heads)

    origins, is_held_out = _train(model, histories, heads, deadline.share(model._training_share))
    calibrate(model, _forecast_held_out(model, origins, deadline.share(0.5)))
    if is_held_out:
        if model._responses and not deadline.passed:
            _fit_responses(model, {key: histories[key] for key in model._responses}, again=True)
        whole = [model._prepared(key, history) for key, history in histories.items()]
        model._retrain(TrainingData([Split(history, history.targets.origins()) for history in whole], [], deadline))


def _train(
    model: "Forecaster", histories: Mapping[Key, History], heads: Mapping[Key, History], deadline: Deadline
) -> tuple[dict[Key, Ints], bool]:
    """The origins to calibrate on, and whether they were held out. The standardised rows are let go on return."""
    train, held_out = {}, {}
    for key, history in histories.items():
        head = heads[key]
        train[key], later = split_at(model._prepared(key, history), len(head))
        if len(later.origins):
            held_out[key] = later
        if not np.array_equal(head.targets.values, history.targets.values[: len(head)], equal_nan=True):
            # Only targets shift, so the covariates need no second copy.
            apart = replace(model._prepared(key, head), covariates=train[key].history.covariates)
            train[key] = Split(apart, apart.targets.origins())
    data = TrainingData(list(train.values()), list(held_out.values()), deadline)
    model._train(data)
    model._after_training(data)
    return {key: split.origins for key, split in (held_out or train).items()}, bool(held_out)


def calibrate(model: "Forecaster", tested: Tested) -> None:
    """Set the model's residuals and its calibration, pooled over the series, oldest first."""
    longest = max(model._histories.values(), key=len)
    if not tested:
        model.residuals_ = np.full((1, model.horizon_, len(model.channels_)), np.nan, dtype=np.float32)
        model._calibration = None
        return
    cycles = cycles_in(longest.index)
    period = model._guards[max(model._histories, key=lambda key: len(model._histories[key]))].period
    ages = np.concatenate([len(model._histories[key]) - origins for key, origins, _ in tested])
    order, errors, situations, scored = np.argsort(-ages, kind="stable"), [], [], []
    for key, origins, sketch in tested:
        series = SeriesForecaster(model, key, model._histories[key])
        errors.append(series.errors(origins, sketch))
        scored += _scored(series, origins, sketch)
        situations += [situation for _, situation in series.situations(origins, sketch, period, cycles)]
    situation = _joined(situations)
    del situations  # On wide data, each copy takes hundreds of megabytes.
    situation = Situation(situation.sizes[:, order], situation.context[order])
    model.residuals_ = np.concatenate(errors)[order]
    from_model, stride = 0 if tested[0][2].spread is None else 2, float(np.ptp(ages) + 1) / len(ages)
    calibration = Calibration.fit(model.residuals_, situation, from_model, stride, period=period, cycles=cycles)
    model._calibration = with_trials(calibration, [scored[row] for row in order], situation)


def adapt(model: "Forecaster", key: Key, new_rows: int) -> None:
    """Let the errors on new rows push the oldest out of the pool that quantiles are drawn from."""
    history, size = model._histories[key], max(len(model.residuals_), _SMALLEST_POOL)
    origins = due_origins(model.pace_, key, history, new_rows, most=len(model.residuals_))
    if not len(origins) or not model.calibration_origins:
        return
    unread = max(0, int(origins[0]) - model._rows_read)
    recent = model._review(key, history).tail(len(history) - unread)
    series, origins = SeriesForecaster(model, key, recent), origins - unread
    origins = origins[~np.isnan(series.review.settled.targets.future(origins, model.horizon_)).all(axis=(1, 2))]
    if not len(origins):
        return
    calibration = model._calibration
    sketch = series.sketch(origins, with_spread=calibration is not None, to_calibrate=True)
    errors = series.errors(origins, sketch)
    model.residuals_ = np.concatenate([model.residuals_, errors])[-size:]
    if calibration is not None:
        situations = [found for _, found in series.situations(origins, sketch, calibration.period, calibration.cycles)]
        calibration = calibration.with_errors(errors, situation := _joined(situations), size)
        model._calibration = with_trials(calibration, _scored(series, origins, sketch), situation)


def _reviewed(model: "Forecaster", key: Key, history: History) -> History:
    return model._review(key, history, rows_read=0).latest


def _fit_responses(model: "Forecaster", histories: Mapping[Key, History], *, again: bool = False) -> None:
    """All the series of a panel have a response, or none, so that the model gets the same inputs from each."""
    if model._responds():
        found = {key: Response.fit(model._standardised(key, history)) for key, history in histories.items()}
        model._responses = found if again or not all(response.is_empty for response in found.values()) else {}


def _forecast_held_out(model: "Forecaster", offered: Mapping[Key, Ints], deadline: Deadline) -> Tested:
    if not model.calibration_origins:
        return []
    affordable = _MOST_RESIDUAL_CELLS // (model.horizon_ * len(model.channels_))
    total, at_once = min(model.calibration_origins, max(_FEWEST_RESIDUALS, affordable)), _FEWEST_RESIDUALS
    if cost_s := model._origin_cost_s:
        total = min(total, max(_FEWEST_DEAR_ORIGINS, int(_CALIBRATION_WORK_S / cost_s)))
        at_once = int(np.clip(_ROUND_WORK_S / cost_s, 2, at_once))
    origins = {key: evenly(among, -(-total // len(offered))) for key, among in offered.items()}
    # Each round spans the whole held-out period, so that stopping at the deadline leaves a fair sample.
    rounds = 1 if model.max_time_s is None else -(-total // at_once)
    done: dict[Key, Tested] = {key: [] for key in offered}
    views = {key: SeriesForecaster(model, key, model._histories[key]) for key in offered}
    for turn in range(rounds):
        for key, series in views.items():
            if len(chosen := origins[key][turn::rounds]):
                done[key].append((key, chosen, series.sketch(chosen, with_spread=True)))
        if deadline.passed:
            break
    return [
        (key, np.concatenate([part[1] for part in parts]), Sketch.join([part[2] for part in parts]))
        for key, parts in done.items()
        if parts
    ]


def _scored(series: SeriesForecaster, origins: Ints, sketch: Sketch) -> list[Scored]:
    return [Scored(series, origin, point) for origin, point in zip(origins.tolist(), sketch.point, strict=True)]


def _joined(situations: list[Situation]) -> Situation:
    sizes, context = zip(*situations, strict=True)
    return Situation(np.concatenate(sizes, axis=1), np.concatenate(context))


def _warn_of_short_series(short: list[Key], histories: dict[Key, History]) -> None:
    if short:
        named = listed((f"{label(key)} ({len(histories[key])} rows)" for key in short), quoted=False)
        fallback = "in sample, and may be too narrow" if len(short) == len(histories) else "on the other series"
        horizon = next(iter(histories.values())).horizon
        warn(f"Too few rows to hold any out at a horizon of {horizon}: {named}. Intervals are calibrated {fallback}.")


def _fit_scalings(history: History, head: History) -> dict[str, Scaling]:
    """From the training rows; only a channel that is flat or silent throughout them is measured on all rows."""
    scalings = {}
    for part in PARTS:
        values = getattr(history, part).values[: len(history)]
        training = getattr(head, part).values[: len(head)]
        scaling, flat = Scaling.fit(training), _is_constant(training)
        scaling.centre[flat], scaling.spread[flat] = Scaling.fit(values[:, flat])
        scalings[part] = scaling
    return scalings


def _is_constant(values: Floats) -> np.ndarray:
    constant: np.ndarray = ~(np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0))
    return constant
