"""The sktime face of a forecaster."""

import contextlib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import NonNegativeInt, PositiveInt
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
from sktime.utils.validation.forecasting import check_alpha

from rackcast.base import Estimator
from rackcast.errors import InputError, choices_for
from rackcast.series import Floats, History, Ints, Readings, Response, Scaling, step_of

from . import _predicting, _stored
from ._adapting import initial_pace
from ._asking import ask, checked, sketch_batch
from ._bounds import Bounds, Range
from ._calibration import Calibration
from ._conformal import error_quantiles
from ._cost import CostEstimate, DataSize
from ._crossing import PATHS, Limit, Limits
from ._frames import PARTS, Key, Layout, by_series, label
from ._guard import Guard
from ._learning import learn
from ._predicting import steps_in
from ._review import Review
from ._sketch import ALPHAS, MEDIAN, Sketch
from ._splits import TrainingData
from ._taking import take_rows, take_stock
from ._telling import all_findings
from ._threads import checked_horizon
from ._updating import update

_MTYPES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]
_LONGEST_DEFAULT_HORIZON = 24
_PATHS_FOR_QUANTILES = 100


class Forecaster(Estimator, BaseForecaster):
    """An sktime forecaster that needs only `_train`, `_forecast` and `_lookback`.

    It supplies the time grid, gap handling, scaling, panels, distributions, `update`, batched backtests and storage.
    The model learns the horizon given to `fit`, and reaches further by forecasting from its own forecasts.

    Parameters
    ----------
    max_gap : int, default=10
        The longest run of missing rows that is filled from the past. No window reaches across a longer one.
    calibration_origins : int, default=500
        The most held-out origins to forecast from for the intervals.
    known_ahead : sequence of column names, default=()
        Columns of `X` whose future is known, such as a schedule. The others are read only up to the origin.
    bounds : dict from channels to (lowest, highest), or one such pair for all, optional
        What forecasts keep within; None leaves an end open. Those of other channels are inferred on good evidence.
    guard : bool or None, default=True
        Set wild readings aside, and go on from a level that has shifted. Turn it off where spikes are the signal.
        None sets aside only what has proved wild, and takes all other readings as they are.
    holidays : str, optional
        A country, or a part of one, as in `"DE"` or `"DE-BY"`. Its public holidays become a known-ahead covariate.

    Attributes
    ----------
    channels_, covariates_ : list
        The columns of `y`, and those of `X` that are not known ahead.
    bounds_ : dict
        The lowest and highest value of each channel that has either, given or inferred.
    horizon_ : int
        The number of steps that `_forecast` returns.
    cycles_ : list of str
        The calendar cycles that the training data holds at least twice.
    short_series_ : list of tuple
        The series that were too short to hold rows out.
    passed_over_ : list
        The columns that `rackcast.forecast` read, and was told not to use.
    trained_on_ : dict
        The `fingerprint`, `rows`, `start` and `end` of the training data.
    """

    max_gap: NonNegativeInt = 10
    calibration_origins: PositiveInt = 500
    known_ahead: Sequence[Hashable] = ()
    bounds: Mapping[Hashable, Range] | Range | None = None
    guard: bool | None = True
    holidays: str | None = None

    # What a model has that the first release stored.
    bounds_: Bounds = {}
    passed_over_: Sequence[Hashable] = ()
    _calibration: Calibration | None = None
    _guards: Mapping[Key, Guard] = {}
    _responses: Mapping[Key, Response] = {}

    _tags = {
        "authors": "rackcast developers",
        "maintainers": "rackcast developers",
        "y_inner_mtype": _MTYPES,
        "X_inner_mtype": _MTYPES,
        "capability:multivariate": True,
        "capability:missing_values": True,
        "capability:update": True,
        "capability:pred_int": True,
        "capability:insample": True,
        "capability:pred_int:insample": True,
        "capability:categorical_in_X": True,
        "requires-fh-in-fit": False,
        "X-y-must-have-same-index": False,
    }

    _scaled: ClassVar[bool] = True
    """Whether `_train` and `_forecast` work in standardised units, or in the sensors' own."""

    _training_share: ClassVar[float] = 0.85
    """The share of `max_time_s` that `_train` gets. Calibration and `_retrain` have the rest."""

    _takes_spikes = False
    """Whether it judges ordinary spikes and shifts better than the guard does, which then takes only gross ones."""

    _origin_cost_s: float = 0.0
    """Roughly the CPU seconds of a forecast from one origin, where that is so dear that few can be calibrated on."""

    def _train(self, data: TrainingData) -> None:
        """Learn from `data.train`, and keep the result in attributes whose names end in an underscore."""
        raise NotImplementedError

    def _retrain(self, data: TrainingData) -> None:
        """Optionally learn again, from all rows, once the intervals are calibrated."""

    def _forecast(self, history: History, origins: Ints) -> Floats:
        """Forecast origins x `horizon_` x channels, each from the rows before its origin. Must change no state.

        A model that has quantiles or paths may leave this out, and their median is then its forecast.
        """
        if (quantiles := self._forecast_quantiles(history, origins, ALPHAS)) is None:
            raise NotImplementedError(f"{type(self).__name__} implements no method that forecasts.")
        return np.asarray(quantiles[MEDIAN])

    def _forecast_quantiles(self, history: History, origins: Ints, alpha: Sequence[float]) -> Floats | None:
        """Optionally, the model's quantiles: as `_forecast`, with `alpha` on a new first axis. Core calibrates them."""
        paths = self._forecast_paths(history, origins, _PATHS_FOR_QUANTILES, np.random.default_rng(0))
        if paths is None:
            return None
        return np.quantile(checked(self, "_forecast_paths", paths, history, origins, n=_PATHS_FOR_QUANTILES), alpha, 0)

    def _forecast_paths(self, history: History, origins: Ints, n: int, rng: np.random.Generator) -> Floats | None:
        """Optionally, `n` samples of the horizon, on a new first axis. Let all the origins share the random numbers."""
        return None

    @property
    def _lookback(self) -> int:
        """How many rows before an origin `_forecast` reads. A stored model keeps little more than these."""
        raise NotImplementedError

    @property
    def _shares_weights(self) -> bool:
        """Whether it can forecast a channel that it was not fitted on."""
        return False

    def _responds(self) -> bool:
        """Whether core is to fit each channel's response to what is known ahead, and leave the model the rest."""
        return False

    def _add_channels(self, like: Ints, is_new: np.ndarray) -> None:
        """Where it `_shares_weights`, extend what it keeps by channel. Each is to be `like` this known one."""

    def _estimate_cost(self, size: DataSize) -> CostEstimate | None:
        """Optionally, what data of this size would cost with these settings. `auto` plans by it, before any fit."""
        return None

    def set_aside(self) -> pd.DataFrame:
        """What the guard found in the rows that the model holds, by `channel` and `time`, and `series` in a panel.

        The `verdict` is `"wild"` or `"doubted"` for a reading of this `value`, or `"shift"` for a level moved by it.
        """
        self.check_is_fitted()
        return all_findings(self)

    def forecast_origins(
        self,
        y: pd.DataFrame,
        origins: Sequence[int] | Ints,
        X: pd.DataFrame | None = None,
        *,
        series: Key = (),
        alpha: Sequence[float] | None = None,
    ) -> Floats:
        """Forecast from many origins at once, as origins x `horizon_` x channels. The model is not changed.

        Parameters
        ----------
        y, X : DataFrame
            One series on a regular grid, and its covariates.
        origins : sequence of int
            For each forecast, the row number of its first step. It sees only the rows before.
        series : tuple, optional
            Which series of the fitted panel this is.
        alpha : sequence of float, optional
            Give these quantiles instead, on a new first axis.
        """
        view, rows = _predicting.at_origins(self, y, origins, X, series)
        return (
            view.quantiles(rows, None)[0] if alpha is None else view.quantiles(rows, check_alpha([*map(float, alpha)]))
        )

    def crossing_origins(
        self,
        y: pd.DataFrame,
        origins: Sequence[int] | Ints,
        X: pd.DataFrame | None = None,
        *,
        series: Key = (),
        above: Limit = None,
        below: Limit = None,
    ) -> Floats:
        """`predict_crossing` from many origins, as `forecast_origins` takes them. No limit gives NaN."""
        view, rows = _predicting.at_origins(self, y, origins, X, series)
        limits, paths = (
            Limits.of(above, below, self.channels_),
            view.paths(rows, PATHS, np.random.default_rng(self._seed())),
        )
        return np.where(limits.apply, np.stack([limits.chances(drawn) for drawn in paths]), np.nan)

    def predict_paths(self, n: int = 200, fh: Any = None, X: pd.DataFrame | None = None) -> pd.DataFrame:
        """Samples of the horizon that keep the dependence between steps and between channels, for totals and peaks.

        The frame is like that of `predict`, with a first index level `path`. `random_state` fixes it.
        """
        return _predicting.paths(self, n, fh, X)

    def predict_crossing(
        self, above: Limit = None, below: Limit = None, fh: Any = None, X: pd.DataFrame | None = None
    ) -> pd.DataFrame | pd.Series:
        """The chance that a reading will have been above or below a limit by each step, shaped as `predict` is.

        A limit is a number for all channels, or a dict with one for each by name. Channels without any are left out.
        """
        return _predicting.crossing(self, above, below, fh, X)

    def error_quantiles(self, alpha: Sequence[float], *, steps: int | None = None, series: Key = ()) -> Floats:
        """The quantiles of the held-out errors over all situations, as alpha x steps x channels."""
        self.check_is_fitted()
        return error_quantiles(self.residuals_, alpha, steps or self.horizon_) * self._scaling(series).spread

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: ForecastingHorizon | None) -> None:
        take_rows(self, y, X, fh)
        self._learn_from_all_rows()

    def _learn_from_all_rows(self) -> None:
        take_stock(self)
        self._learn(self._histories)
        self.pace_ = initial_pace(self._histories, len(self.residuals_))

    def _fit_guard(self, history: History) -> Guard:
        return Guard.fit(history, screens=self.guard is not False, is_lenient=self._takes_spikes)

    def _learn(self, histories: dict[Key, History]) -> None:
        learn(self, histories)

    def _after_training(self, data: TrainingData) -> None:
        """What a base class learns through `_forecast`, which may need all that a subclass's `_train` sets."""

    def _sketch(self, key: Key, review: Review, origins: Ints, with_spread: bool) -> Sketch:
        """What the model says about one of the fitted series, in the sensors' units."""
        return ask(self, key, review, origins, with_spread)

    def _calibrated_sketch(self, key: Key, review: Review, origins: Ints, with_spread: bool) -> Sketch:
        """`_sketch`, without any member whose quantiles are served as they are."""
        return self._sketch(key, review, origins, with_spread)

    @property
    def _calibrated_share(self) -> Floats:
        """Steps x channels, where a sketch has an `uncalibrated` part."""
        return np.zeros((self.horizon_, 1))

    def _sketch_batch(self, history: History, origins: Ints, with_spread: bool) -> Sketch:
        return sketch_batch(self, history, origins, with_spread)

    @property
    def _has_a_point(self) -> bool:
        return type(self)._forecast is not Forecaster._forecast

    def _sampled_paths(
        self, key: Key, history: History, origins: Ints, n: int, rng: np.random.Generator
    ) -> Floats | None:
        if type(self)._forecast_paths is Forecaster._forecast_paths:
            return None
        return self._forecast_paths(self._prepared(key, history), origins, n, rng)

    def _review(self, key: Key, history: History, *, rows_read: int | None = None) -> Review:
        """While it learns, a model does not know yet how many rows it reads."""
        return Review(
            self._guards.get(key), history, self._rows_read if rows_read is None else rows_read, self._is_literal
        )

    @property
    def _is_literal(self) -> bool:
        return all(member._is_literal for member in self._members) if self._members else self.guard is None

    @property
    def _members(self) -> Sequence["Forecaster"]:
        """The fitted models that it speaks through."""
        return ()

    @property
    def _takes_newcomers(self) -> bool:
        shares = all(member._shares_weights for member in self._members) if self._members else self._shares_weights
        return shares and bool(self._guards)

    def _scaling(self, key: Key, part: str = "targets") -> Scaling:
        return Scaling(*self.scalings_[key][part])

    def _prepared(self, key: Key, history: History) -> History:
        prepared = self._standardised(key, history) if self._scaled else history
        return self._responses[key].taken_from(prepared) if key in self._responses else prepared

    def _standardised(self, key: Key, history: History) -> History:
        parts: dict[str, Any] = {
            part: Readings(self._scaling(key, part).apply(rows.values), rows.max_gap if self._guards else self.max_gap)
            for part, rows in ((part, getattr(history, part)) for part in PARTS)
        }
        return replace(history, scaling=self._scaling(key), **parts)

    def _horizon_to_learn(self, fh: ForecastingHorizon | None, indexes: Sequence[pd.Index]) -> int:
        if fh is None:
            return int(np.clip(max(map(len, indexes)) // 10, 1, _LONGEST_DEFAULT_HORIZON))
        return max(1, *(int(steps_in(fh, index).max()) for index in indexes))

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.DataFrame:
        return _predicting.quantiles(self, fh, X, None)

    def _predict_quantiles(self, fh: ForecastingHorizon, X: pd.DataFrame | None, alpha: list[float]) -> pd.DataFrame:
        return _predicting.quantiles(self, fh, X, alpha)

    def _update(self, y: pd.DataFrame, X: pd.DataFrame | None, update_params: bool = True) -> None:
        update(self, y, X, update_params)

    def _history_with(self, key: Key, y: pd.DataFrame, X: pd.DataFrame | None, *, whole: bool = False) -> History:
        """A series' history with new rows laid over it."""
        self._check_known(key)
        return self._layout.merge(self._histories[key], y, X, None if whole else self._rows_read + self.horizon_)

    def _latest_history(self, series: Key = ()) -> History:
        """The rows up to the cutoff, as `_forecast` gets them. For methods that explain the current forecast."""
        self.check_is_fitted()
        self._check_known(series)
        recent = self._review(series, self._histories[series]).tail(self._rows_read)
        return self._prepared(series, self._review(series, recent).latest)

    @property
    def _lagging_channels(self) -> Sequence[int]:
        """Those whose forecasts take no notice of the newest readings."""
        return ()

    @property
    def _rows_read(self) -> int:
        return _stored.rows_to_hold(self)

    @property
    def _layout(self) -> Layout:
        return Layout(self.channels_, self.covariates_, self.known_ahead_, self.max_gap, self.horizon_)

    def _check_known(self, key: Key) -> None:
        if key not in self._histories:
            raise InputError(f"The model was not fitted on {label(key)}. {choices_for(key, self._histories)}")

    def _latest_row(self) -> pd.Index:
        return max((history.index[-1:] for history in self._histories.values()), key=lambda row: row[0])

    def _set_cutoff_from_y(self, y: pd.DataFrame) -> None:
        """sktime needs the step on the cutoff to place a horizon, and cannot infer it where rows are missing."""
        super()._set_cutoff_from_y(y)
        if isinstance(self.cutoff, pd.DatetimeIndex) and self.cutoff.freq is None and not self.is_fitted:
            with contextlib.suppress(ValueError):  # `_fit` goes on to explain what is wrong with the index
                step = step_of(max(by_series(y).values(), key=len).index.unique())
                self._set_cutoff(pd.DatetimeIndex(self.cutoff, freq=step))

    def _get_varnames(self) -> list[Hashable]:
        """Keeps intervals under the right names when `update` is given the columns in another order."""
        names: list[Hashable] = self.channels_
        return names

    def _check_fh(self, fh: Any, pred_int: bool = False) -> ForecastingHorizon:
        return checked_horizon(self, fh, pred_int)

    def _get_state(self) -> dict[str, Any]:
        return super()._get_state() | _stored.state_of(self)

    def _set_state(self, state: dict[str, Any]) -> None:
        kept = {key: state.pop(key, None) for key in _stored.KEYS}
        super()._set_state(state)
        _stored.restore(self, kept)
