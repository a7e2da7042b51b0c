"""What `fit` does before a model learns: take in the rows, and take stock of them."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from rackcast._limits import keep_to_cpu_quota
from rackcast.errors import InputError, choices_for
from rackcast.series import describe_data

from ._bounds import given_bounds, settle_bounds
from ._derived import holiday_column, with_flags
from ._frames import Key, as_panel, by_series, gridded, label
from ._guard import Guard
from ._review import Review
from ._telling import findings, tell_of_the_past

if TYPE_CHECKING:
    from ._base import Forecaster

_GUARDS_KEPT = 4
_recent_guards: dict[tuple[object, ...], dict[Key, Guard]] = {}


def take_rows(model: "Forecaster", y: pd.DataFrame, X: pd.DataFrame | None, fh: ForecastingHorizon | None) -> None:
    """Settle the columns and the horizon, and hold each series as a history."""
    keep_to_cpu_quota()
    X, sources = (None, {}) if X is None else with_flags(X)
    series, covariates, columns = gridded(y), by_series(X), [] if X is None else list(X.columns)
    ahead, takes_covariates = list(model.known_ahead), model.get_tag("capability:exogenous")
    given = [*dict.fromkeys([*columns, *sources.values()])]
    if takes_covariates and (absent := [name for name in ahead if name not in given]):
        raise InputError(f"known_ahead names {absent[0]!r}, which is not in X. {choices_for(absent[0], given)}")
    if model.holidays and (flag := holiday_column(model.holidays)) and takes_covariates:
        columns, ahead = [*dict.fromkeys([*columns, flag])], [*ahead, flag]
    model.channels_ = list(y.columns)
    model.known_ahead_ = [column for column in columns if column in ahead or sources.get(column, column) in ahead]
    model.covariates_ = [column for column in columns if column not in model.known_ahead_]
    model.levels_ = list(y.index.names[:-1])
    model.horizon_ = model._horizon_to_learn(fh, [rows.index for rows in series.values()])
    model._histories = {key: model._layout.history(rows, covariates.get(key)) for key, rows in series.items()}
    model._holds_all_rows = True
    for key, history in model._histories.items():
        if (silent := np.isnan(history.targets.values).all(axis=0)).any():
            raise InputError(f"{model.channels_[silent.argmax()]!r} has no reading in {label(key)}. Leave it out.")


def take_stock(model: "Forecaster") -> None:
    """Describe the rows, learn the channels' ways and their bounds, and tell of what is set aside."""
    model.trained_on_ = describe_data(*map(by_series, training_frames(model)))
    model._guards = _guards_for(model)
    reviews = {key: Review(model._guards[key], rows, 0, model.guard is None) for key, rows in model._histories.items()}
    tell_of_the_past(pd.concat([findings(model, *pair) for pair in reviews.items()], ignore_index=True))
    values = np.concatenate([review.settled.targets.values for review in reviews.values()])
    model.bounds_ = settle_bounds(given_bounds(model.bounds, model.channels_), model.channels_, values)


def _guards_for(model: "Forecaster") -> dict[Key, Guard]:
    """The candidates of a selection are all fitted on the same rows, so the last few guards are kept."""
    screens = model.guard is not False
    rows = (model.trained_on_["fingerprint"], model.horizon_, repr(model.known_ahead_), screens, model._takes_spikes)
    guards = _recent_guards.pop(rows, None) or {key: model._fit_guard(one) for key, one in model._histories.items()}
    _recent_guards[rows] = guards
    for older in list(_recent_guards)[:-_GUARDS_KEPT]:
        _recent_guards.pop(older, None)
    return dict(guards)


def training_frames(model: "Forecaster") -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The `y` and `X` that the model holds."""
    frames = {key: model._layout.frames(history) for key, history in model._histories.items()}
    covariates = {key: X for key, (_, X) in frames.items() if X is not None}
    y = as_panel({key: y for key, (y, _) in frames.items()}, model.levels_)
    return y, as_panel(covariates, model.levels_) if covariates else None
