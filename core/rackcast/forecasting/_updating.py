"""The procedure behind `update`: lay the new rows over the old, and learn again or only adapt."""

from typing import TYPE_CHECKING

import pandas as pd

from rackcast.errors import warn

from ._bounds import given_bounds, lifted
from ._frames import Key, by_series
from ._learning import adapt
from ._newcomers import take_in, with_newcomers
from ._telling import findings, tell_of_the_past

if TYPE_CHECKING:
    from ._base import Forecaster


def update(model: "Forecaster", y: pd.DataFrame, X: pd.DataFrame | None, update_params: bool) -> None:
    series, covariates = by_series(with_newcomers(model, y)), by_series(X)
    learns_again = update_params and model._holds_all_rows
    before, histories = model._histories, dict(model._histories)
    try:
        for key, rows in series.items():
            if key in before or not model._takes_newcomers:
                histories[key] = model._history_with(key, rows, covariates.get(key), whole=learns_again)
        model._histories = histories
        take_in(model, series, covariates)
    finally:
        # sktime moves the cutoff before it calls us, even for rows that we then refuse.
        model._set_cutoff(model._latest_row())
    model._holds_all_rows &= all(histories[key].index[0] <= before[key].index[0] for key in before)
    if learns_again:
        model._learn_from_all_rows()
        return
    if update_params:
        warn("A stored model holds too few rows to learn again, so only its cutoff moved. Call fit to retrain it.")
    for key in [key for key in series if key in before]:
        index = model._histories[key].index
        _look_at(model, key, len(index) - index.searchsorted(series[key].index[0]), before[key].index[-1])
        adapt(model, key, len(index) - index.searchsorted(before[key].index[-1], side="right"))


def catch_up(model: "Forecaster", y: pd.DataFrame, X: pd.DataFrame | None) -> None:
    """Move a model's cutoff to the end of these rows, and score none of them."""
    covariates = by_series(X)
    model._histories = {key: model._history_with(key, rows, covariates.get(key)) for key, rows in by_series(y).items()}
    model._set_cutoff(model._latest_row())


def keep_rows(model: "Forecaster", rows: int) -> None:
    """Let go of all but the newest `rows` of each series, or as many more as its forecasts read."""
    kept = max(rows, model._rows_read + model.horizon_)
    model._histories = {
        key: model._review(key, history).tail(kept) if len(history) > kept else history
        for key, history in model._histories.items()
    }


def _look_at(model: "Forecaster", key: Key, given_rows: int, last_seen: object) -> None:
    """Lift the bounds that the rows go beyond, and tell of what is new in them."""
    history = model._histories[key]
    review = model._review(key, history.tail(given_rows + model._rows_read) if model._guards else history)
    if model.bounds_:
        given = given_bounds(model.bounds, model.channels_)
        model.bounds_ = lifted(model.bounds_, given, model.channels_, review.settled.targets.values[-given_rows:])
    if model._guards and model.guard is not False:
        tell_of_the_past(findings(model, key, review, since=review.history.index.searchsorted(last_seen, "right")))
