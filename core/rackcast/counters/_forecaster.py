"""Any forecaster, on the energy of cumulative meters."""

from typing import Any, Self

import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from rackcast._factories import forecaster as forecaster_named
from rackcast.forecasting import Forecaster, Limit, SktimeForecaster, checked_horizon, crossing, paths

from ._finding import choose_counters
from ._settings import CounterSettings
from ._transformer import CounterTransformer

_SHARED_TAGS = (
    "authors",
    "maintainers",
    "y_inner_mtype",
    "X_inner_mtype",
    "capability:multivariate",
    "capability:missing_values",
    "capability:update",
    "capability:pred_int",
    "capability:insample",
    "capability:pred_int:insample",
    "requires-fh-in-fit",
    "X-y-must-have-same-index",
)


class EnergyForecaster(CounterSettings, BaseForecaster):
    """Takes cumulative readings, and forecasts the energy used in the `window` up to each step.

    Unlike an sktime pipeline, it also treats the covariates, and the registry stores it without pickle. Forecasts
    and intervals are in the meter's unit, and never negative.

    Parameters
    ----------
    forecaster : str or BaseForecaster, default="auto"
        A name for `rackcast.forecaster`, which is given this one's `max_time_s`, `random_state` and `device`; or an
        unfitted forecaster, which keeps its own.

    Attributes
    ----------
    transformer_ : CounterTransformer
    forecaster_ : rackcast.forecasting.Forecaster
        Fitted on what `transformer_` gives.

    Examples
    --------
    >>> import pandas as pd
    >>> from rackcast.counters import EnergyForecaster
    >>> readings = pd.Series(range(0, 600, 2), pd.date_range("2025-01-01", periods=300, freq="min"), dtype=float)
    >>> EnergyForecaster(forecaster="naive", window="15min").fit(readings, fh=[15]).predict().tolist()
    [30.0]
    """

    forecaster: str | BaseForecaster = "auto"

    _tags = {name: Forecaster.get_class_tag(name) for name in _SHARED_TAGS} | {"capability:categorical_in_X": False}

    @classmethod
    def from_fitted(cls, transformer: CounterTransformer, forecaster: Forecaster) -> Self:
        """Join a fitted transformer and a forecaster that was fitted on its output."""
        model = cls(forecaster=forecaster.clone(), **transformer.get_params(deep=False))
        model._set_state(
            {"transformer": transformer._get_state(), "forecaster_": forecaster, "mtype": None, "series_name": None}
        )
        return model

    def predict_paths(self, n: int = 200, fh: Any = None, X: pd.DataFrame | None = None) -> pd.DataFrame:
        """Samples of the horizon, as `Forecaster.predict_paths` gives them. Their mean total is the expected energy."""
        self.check_is_fitted()
        return paths(self.forecaster_, n, fh, self._covariates(X), self.transformer_.inverse_transform)

    def predict_crossing(
        self, above: Limit = None, below: Limit = None, fh: Any = None, X: pd.DataFrame | None = None
    ) -> pd.DataFrame:
        """The chance that a window's energy will have been beyond a limit by each step, as in `Forecaster`."""
        self.check_is_fitted()
        return crossing(self.forecaster_, above, below, fh, self._covariates(X), self.transformer_.inverse_transform)

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: ForecastingHorizon | None) -> None:
        # Only `y` is searched for meters, since a covariate such as the hour of the day looks like one.
        counters = choose_counters(self.counters, y)
        self.transformer_ = self._new_transformer().set_params(counters=counters).fit(_side_by_side(y, X))
        forecaster = self._new_forecaster()
        self.transformer_._spare(forecaster.known_ahead)  # an unusual plan is still the plan
        self.forecaster_ = forecaster.fit(self._targets(y), self._covariates(X), fh)
        self._set_cutoff(self.forecaster_.cutoff)

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.DataFrame:
        return self.transformer_.inverse_transform(self.forecaster_.predict(fh, self._covariates(X)))

    def _predict_quantiles(self, fh: ForecastingHorizon, X: pd.DataFrame | None, alpha: list[float]) -> pd.DataFrame:
        """The way back to energy keeps the order of values, so it takes quantiles to quantiles."""
        quantiles = self.forecaster_.predict_quantiles(fh, self._covariates(X), alpha)
        restore = self.transformer_.inverse_transform
        restored = {level: restore(quantiles.xs(level, axis=1, level=-1)) for level in alpha}
        return pd.concat(restored, axis=1).swaplevel(axis=1).reindex(columns=quantiles.columns)

    def _update(self, y: pd.DataFrame, X: pd.DataFrame | None, update_params: bool = True) -> None:
        try:
            self.forecaster_.update(self._targets(y), self._covariates(X), update_params=update_params)
        finally:
            self._set_cutoff(self.forecaster_.cutoff)
        self.transformer_.update(_side_by_side(y, X))

    def _targets(self, y: pd.DataFrame) -> pd.DataFrame:
        """Only covariates lose their outliers, so a target that is no meter stays as it is."""
        targets, others = self.transformer_.transform(y), y.columns.drop(self.transformer_.counters_, errors="ignore")
        targets[others] = y[others]
        return targets

    def _covariates(self, X: pd.DataFrame | None) -> pd.DataFrame | None:
        return None if X is None else self.transformer_.transform(X)

    def _new_transformer(self) -> CounterTransformer:
        return CounterTransformer(**{name: getattr(self, name) for name in CounterTransformer.get_param_names()})

    def _new_forecaster(self) -> Forecaster:
        shared: dict[str, Any] = {
            "max_time_s": self.max_time_s,
            "random_state": self.random_state,
            "device": self.device,
        }
        if isinstance(self.forecaster, str):
            built = forecaster_named(self.forecaster)
            built.set_params(**{name: value for name, value in shared.items() if name in built.get_params(deep=False)})
        else:
            built = self.forecaster.clone()
        # Few of sktime's own forecasters take the NaN of a masked row.
        return built if isinstance(built, Forecaster) else SktimeForecaster(forecaster=built, **shared)

    def _check_fh(self, fh: Any, pred_int: bool = False) -> ForecastingHorizon:
        return checked_horizon(self, fh, pred_int)

    def _get_details(self) -> dict[str, Any]:
        return {"data": getattr(self.forecaster_, "trained_on_", {})}

    def _get_varnames(self) -> Any:
        return self.forecaster_.channels_

    def _get_state(self) -> dict[str, Any]:
        return {
            "transformer": self.transformer_._get_state(),
            "forecaster_": self.forecaster_,
            "mtype": self._y_metadata["mtype"],
            "series_name": self._converter_store_y.get("name"),
        }

    def _set_state(self, state: dict[str, Any]) -> None:
        super()._set_state({"forecaster_": state["forecaster_"], "transformer_": self._new_transformer()})
        self.transformer_._set_state(state["transformer"])
        inner = self.forecaster_
        self._fh, self._is_vectorized = inner._fh, False
        self._set_cutoff(inner.cutoff)
        self._y_metadata = {"mtype": state["mtype"] or inner._y_metadata["mtype"], "feature_names": inner.channels_}
        self._converter_store_y = {"name": state["series_name"]} if state["mtype"] == "pd.Series" else {}

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's checks."""
        return [{"forecaster": "naive"}, {"forecaster": "seasonal-naive", "preset": "paper"}]


def _side_by_side(y: pd.DataFrame, X: pd.DataFrame | None) -> pd.DataFrame:
    """Covariates that are known ahead run past the end of `y`. Those rows are left out."""
    return y if X is None else y.join(X.drop(columns=y.columns, errors="ignore"))


def learner_of(model: Any) -> Any:
    """The forecaster inside a fitted `EnergyForecaster`. Any other model is its own."""
    return model.forecaster_ if isinstance(model, EnergyForecaster) else model
