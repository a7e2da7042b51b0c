"""The part of a forecaster's state that is no plain attribute, and how many rows it holds."""

from typing import TYPE_CHECKING, Any

from sktime.forecasting.base import ForecastingHorizon

from rackcast.series import MEMORY, History, Readings, Response

from ._analogues import rows_searched
from ._calibration import Calibration
from ._guard import Guard
from ._situation import rows_read

if TYPE_CHECKING:
    from ._base import Forecaster

KEYS = ("histories", "fh", "calibration", "guards", "responses", "series_name", "mtype")


def rows_to_hold(model: "Forecaster") -> int:
    """All that a forecast reads. The margin lets a gap at their start be judged as it would be on all rows."""
    periods = [judge.period for judge in (model._calibration, *model._guards.values()) if judge]
    situation = max((max(rows_read(period), rows_searched(period) + 1) for period in periods), default=0)
    margin = max((guard.margin for guard in model._guards.values()), default=0) + MEMORY[-1] * bool(model._responses)
    # What the members read includes their margin.
    return max(model._lookback + margin * (not model._members), situation + margin) + model.max_gap + 2


def state_of(model: "Forecaster") -> dict[str, Any]:
    # One horizon more, for the origins that are still waiting to be scored.
    rows = model._rows_read + model.horizon_
    recent = {key: model._review(key, history).tail(rows) for key, history in model._histories.items()}
    return {
        "histories": {
            key: (history.index, history.targets.values, history.covariates.values, history.known_ahead.values)
            for key, history in recent.items()
        },
        "fh": None if model._fh is None else (model._fh.to_pandas(), model._fh.is_relative),
        "calibration": model._calibration and model._calibration.as_state(),
        "guards": {key: guard.as_state() for key, guard in model._guards.items()},
        "responses": {key: tuple(response) for key, response in model._responses.items()},
        "series_name": model._converter_store_y.get("name"),
        "mtype": model._y_metadata["mtype"],
    }


def restore(model: "Forecaster", state: dict[str, Any]) -> None:
    """Once the plain attributes are set. The first release stored neither calibration nor guards."""
    if state["calibration"]:
        model._calibration = Calibration.from_state(state["calibration"])
    model._guards = {key: Guard.from_state(guard) for key, guard in (state["guards"] or {}).items()}
    model._responses = {key: Response(*fields) for key, fields in (state["responses"] or {}).items()}
    model._histories = {}
    for key, (index, *parts) in state["histories"].items():
        targets, covariates, known_ahead = (Readings(values, model.max_gap) for values in parts)
        model._histories[key] = History(index, targets, covariates, known_ahead, model.horizon_)
    model._holds_all_rows = model._is_vectorized = False
    model._set_cutoff(model._latest_row())
    fh, mtype = state["fh"], state["mtype"]
    model._fh = None if fh is None else ForecastingHorizon(fh[0], is_relative=fh[1], freq=model.cutoff)
    model._y_metadata = {"mtype": mtype, "feature_names": model.channels_}
    model._converter_store_y = {"name": state["series_name"]} if mtype == "pd.Series" else {}
