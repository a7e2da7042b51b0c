"""The sktime transformer for cumulative meters."""

import dataclasses
import math
from collections.abc import Callable, Hashable, Iterable
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
from sktime.transformations.base import BaseTransformer

from rackcast._durations import spoken
from rackcast.errors import InputError, choices_for, warn
from rackcast.forecasting import Key, as_panel, by_series, label
from rackcast.series import Floats

from ._finding import choose_counters
from ._limits import learn_meter
from ._meter import Meter
from ._settings import CounterSettings
from ._trace import HOUR, Trace, clock
from ._units import KWH_PER

Energy = TypeVar("Energy", pd.Series, pd.DataFrame, float)
Channel = tuple[Key, Hashable]
"""A column of one series."""

_SHORTEST_CALENDAR_STEP = 23 * HOUR
_HEADROOM = 5
"""The way back from the logarithm ends at this many times the highest energy that a model saw in training."""


class CounterTransformer(CounterSettings, BaseTransformer):
    """Turns cumulative readings into the energy used in the `window` up to each row, in the meter's unit.

    The forecast of that, one window ahead, is the energy of the next window. A row depends on no later one. It is
    NaN where the window holds a gap, a reset, a glitch or an impossible jump. Readings may be irregular; numbered
    rows count as seconds. `inverse_transform` leads back to energy, not to readings.

    Attributes
    ----------
    counters_ : list
        The columns that are treated as meters.
    window_ : Timedelta or None
        None where the window is one calendar step of a day or more.
    max_power_kw_ : dict
        The bound of each meter, by column; in a panel, by (series, column).

    Examples
    --------
    >>> import pandas as pd
    >>> from rackcast.counters import CounterTransformer
    >>> readings = pd.Series([100, 102, 105, 0, 109, 111.0], pd.date_range("2025-01-01", periods=6, freq="h"))
    >>> CounterTransformer().fit_transform(readings).tolist()
    [nan, 2.0, 3.0, nan, nan, 2.0]
    """

    _tags = {
        "authors": "rackcast developers",
        "maintainers": "rackcast developers",
        "X_inner_mtype": ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"],
        "fit_is_empty": False,
        "transform-returns-same-time-index": True,
        "capability:missing_values": True,
        "capability:categorical_in_X": False,
        "capability:inverse_transform": True,
        "capability:inverse_transform:exact": False,
    }

    def energy(self, X: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
        """`transform` without cap, logarithm or outlier removal: what a forecast is to be scored against."""
        self.check_is_fitted()
        energy = self._map(pd.DataFrame(X), self._measured)
        return energy.iloc[:, 0].rename(X.name) if isinstance(X, pd.Series) else energy

    def to_carbon(self, energy: Energy, kg_per_kwh: float | pd.Series) -> Energy:
        """Energy in the meter's unit as kg CO2. The carbon intensity is a number, or a series with the same index."""
        if not (np.isfinite(kg_per_kwh) & np.greater_equal(kg_per_kwh, 0)).all():
            raise InputError("A carbon intensity must be finite and not negative. Give it in kg CO2 per kWh, as 0.4.")
        kwh = energy * KWH_PER[self.unit]
        return kwh.mul(kg_per_kwh, axis=0) if isinstance(kwh, pd.DataFrame) else kwh * kg_per_kwh

    def update(self, X: Any, y: Any = None, update_params: bool = True) -> Self:
        """Remember these readings, so that later windows can start among them. What was fitted stays as it is."""
        # sktime skips `_update` without `update_params`, but a pipeline needs the readings either way.
        super().update(X, y, update_params=True)
        return self

    @property
    def window_(self) -> pd.Timedelta | None:
        return None if self._window is None else pd.Timedelta(self._window)

    @property
    def max_power_kw_(self) -> dict[Hashable, float]:
        return {
            (key, column) if key else column: meter.max_power * KWH_PER[self.unit]
            for (key, column), meter in self._meters.items()
        }

    def _fit(self, X: pd.DataFrame, y: None = None) -> None:
        series = by_series(X)
        self.counters_, self._columns = choose_counters(self.counters, X), list(X.columns)
        if absent := [column for column in self.counters_ if column not in X.columns]:
            raise InputError(f"The counter {absent[0]!r} is not among the columns. {choices_for(absent[0], X.columns)}")
        self._window = self._settled_window(max(series.values(), key=len).index) if self.counters_ else None
        self._meters: dict[Channel, Meter] = {}
        self._recent: dict[Channel, Trace] = {}
        self._compression: dict[Channel, tuple[float, float]] = {}
        self._ceilings: dict[Channel, float] = {}
        self._inliers: dict[Channel, tuple[float, float]] = {}
        for key, frame in series.items():
            for column, values in frame.items():
                if column in self.counters_:
                    self._fit_meter((key, column), Trace.of(values))
                elif self.outlier_z and not _is_flag(values) and (reach := self.outlier_z * values.std(ddof=0)) > 0:
                    self._inliers[key, column] = (values.mean() - reach, values.mean() + reach)

    def _settled_window(self, index: pd.Index) -> int | None:
        """In nanoseconds; None for one calendar step, since days and months differ in length."""
        if len(index) < 2:
            raise InputError("One row does not show what a meter counts. Give more rows.")
        step = int(np.quantile(np.diff(clock(index)[0]), 0.5, method="lower"))
        if self._window_ns is None:
            return step if step < _SHORTEST_CALENDAR_STEP else None
        if self._window_ns < 0.9 * step:
            raise InputError(
                f"The rows are {spoken(pd.Timedelta(step))} apart, so they do not show the energy of "
                f"{spoken(pd.Timedelta(self._window_ns))}. Choose a window of at least one step."
            )
        return self._window_ns

    def _fit_meter(self, channel: Channel, rows: Trace) -> None:
        (key, column), trace = channel, rows.read()
        name = f"The meter {column!r}" + (f" of {label(key)}" if key else "")
        max_power = self.max_power_kw and self.max_power_kw / KWH_PER[self.unit]
        meter = learn_meter(rows, window=self._window, max_power=max_power, max_gap=self._max_gap_ns)
        if math.isinf(meter.max_power):
            warn(
                f"{name} never rises in the training rows, so no jump can be called impossible. Give its maximum power."
            )
        elif (too_fast := meter.share_too_fast(trace)) > 0.5:
            warn(
                f"{name} makes {too_fast:.0%} of its rises faster than {meter.max_power * KWH_PER[self.unit]:g} kW. "
                f"Check the maximum power, and that the meter counts {self.unit}."
            )
        energy = meter.energy(trace, self._window)
        sound = energy[~np.isnan(energy)]
        cap = float(np.quantile(sound, self.cap_quantile)) if self.cap_quantile and len(sound) else 0.0
        # A meter that was all but idle in training must not be held at 0 for ever.
        self._compression[channel] = (cap or math.inf, float(sound.mean()) if sound.any() else 1.0)
        if self.log1p and sound.any():
            self._ceilings[channel] = _HEADROOM * (cap or float(sound.max()))
        self._meters[channel], self._recent[channel] = meter, meter.needed_later(trace, self._window)

    def _transform(self, X: pd.DataFrame, y: None = None) -> pd.DataFrame:
        return self._map(X, self._treated)

    def _inverse_transform(self, X: pd.DataFrame, y: None = None) -> pd.DataFrame:
        return self._map(X, self._restored)

    def _update(self, X: pd.DataFrame, y: None = None) -> None:
        for key, frame in by_series(X).items():
            for column in frame.columns.intersection(self.counters_):
                meter, rows = self._meter((key, column)), Trace.of(frame[column])
                earlier = meter.needed_later(self._recent[key, column].before(rows.times[0]), self._window)
                self._recent[key, column] = earlier.then(rows.read())

    def _measured(self, channel: Channel, values: pd.Series) -> Floats | None:
        if channel[1] not in self.counters_:
            return None
        meter, rows = self._meter(channel), Trace.of(values)
        energy = np.full(len(values), np.nan)
        if not len(energy):
            return energy
        earlier = self._recent[channel].before(rows.times[0])
        energy[np.isfinite(rows.values)] = meter.energy(earlier.then(rows.read()), self._window)[len(earlier.times) :]
        return energy

    def _treated(self, channel: Channel, values: pd.Series) -> Floats | None:
        energy = self._measured(channel, values)
        return self._staged(channel, values.to_numpy() if energy is None else energy)

    def _staged(self, channel: Channel, values: Floats) -> Floats | None:
        """A meter's energy after the cap and the logarithm, or another column without its outliers."""
        if channel in self._inliers:
            low, high = self._inliers[channel]
            return np.where((low < values) & (values < high), values, np.nan)
        if channel not in self._compression:
            return None
        cap, mean = self._compression[channel]
        capped: Floats = np.minimum(values, cap)
        return np.log1p(capped / mean) if self.log1p else capped

    def _restored(self, channel: Channel, values: pd.Series) -> Floats | None:
        if channel[1] not in self.counters_:
            return None
        self._meter(channel)
        return self._as_forecast(channel, values.to_numpy(dtype=np.float64))

    def _as_forecast(self, channel: Channel, values: Floats) -> Floats:
        """The exponential of a model's far tail would swamp the mean of every total."""
        with np.errstate(over="ignore"):
            return np.minimum(self._as_energy(channel, values), self._ceilings.get(channel, math.inf))

    def _as_energy(self, channel: Channel, values: Floats) -> Floats:
        # A forecast may dip below 0, which a meter cannot.
        energy: Floats = np.maximum(values, 0.0)
        return np.expm1(energy) * self._compression[channel][1] if self.log1p else energy

    def _spare(self, columns: Iterable[Hashable]) -> None:
        spared = set(columns)
        self._inliers = {channel: ends for channel, ends in self._inliers.items() if channel[1] not in spared}

    def _map(self, X: pd.DataFrame, convert: Callable[[Channel, pd.Series], Any]) -> pd.DataFrame:
        """Replace each column for which `convert` returns something. The others are not copied."""
        self._check_columns(X)
        series = {key: frame.copy(deep=False) for key, frame in by_series(X).items()}
        for key, frame in series.items():
            for column in frame.columns:
                if (converted := convert((key, column), frame[column])) is not None:
                    frame[column] = converted
        return as_panel(series, X.index.names[:-1])

    def _meter(self, channel: Channel) -> Meter:
        if channel not in self._meters:
            known = dict.fromkeys(key for key, _ in self._meters)
            raise InputError(f"The meters were not fitted on {label(channel[0])}. {choices_for(channel[0], known)}")
        return self._meters[channel]

    def _check_columns(self, X: pd.DataFrame) -> None:
        """Some of the fitted columns will do, but a renamed meter must not pass through as if it were energy."""
        absent = [column for column in self.counters_ if column not in X.columns]
        if absent and (unknown := [column for column in X.columns if column not in self._columns]):
            raise InputError(
                f"The counter {absent[0]!r} is absent, and the column {unknown[0]!r} is new. Use the names of the "
                "columns that were fitted."
            )

    def _get_state(self) -> dict[str, Any]:
        return {
            "counters": self.counters_,
            "columns": self._columns,
            "window_ns": self._window,
            "meters": {channel: dataclasses.asdict(meter) for channel, meter in self._meters.items()},
            "recent": {key: self._meters[key].needed_later(trace, self._window) for key, trace in self._recent.items()},
            "compression": self._compression,
            "inliers": self._inliers,
            "ceilings": self._ceilings,
        }

    def _set_state(self, state: dict[str, Any]) -> None:
        super()._set_state({"counters_": state["counters"]})
        self._window, self._compression, self._inliers = state["window_ns"], state["compression"], state["inliers"]
        self._meters = {channel: Meter(**limits) for channel, limits in state["meters"].items()}
        self._recent = {channel: Trace(*parts) for channel, parts in state["recent"].items()}
        self._ceilings = state.get("ceilings", {})  # the first release had none
        self._columns, self._is_vectorized = state["columns"], False

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's checks."""
        return [{"outlier_z": 2.0}, {"counters": "all", "preset": "paper", "max_power_kw": 1e6}]


def _is_flag(values: pd.Series) -> bool:
    """However rare one of its two states is, that is no outlier."""
    return bool((values.isna() | (values == 0) | (values == 1)).all())
