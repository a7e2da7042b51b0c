"""A simulated data hall whose truth is known: who heats whom, and when something went wrong."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import signal

from .errors import InputError
from .series import Floats

__all__ = ["Hall", "simulate_hall"]

_START = "2025-01-06"
_SUPPLY_C = 19.0
_CABINET_LAG_MIN = 12.0
_AISLE_LAG_MIN = 20.0
_DESIGN_RISE_K = 13.0
"""How much a cabinet at peak power heats the air that passes through it."""
_FAULTS = ("fan failure", "cooling failure", "power surge", "stuck sensor")


@dataclass(frozen=True)
class Hall:
    """Simulated telemetry with its ground truth.

    Attributes:
        frame: For each cabinet `cabNN_power_kw`, `cabNN_temp_c` and `cabNN_aisle_c`; and the meter `energy_kwh`.
        coupling: Row i, column j holds the share of cabinet i's intake that is cabinet j's exhaust. Both axes are
            labelled with the `cabNN_temp_c` columns.
        faults: One row per fault: `kind`, `start`, `end` (its last row) and the `channel` where it shows first.
    """

    frame: pd.DataFrame
    coupling: pd.DataFrame
    faults: pd.DataFrame

    @property
    def labels(self) -> pd.Series:
        """True at the rows during a fault."""
        labels = pd.Series(False, self.frame.index, name="fault")
        for fault in self.faults.itertuples():
            labels.loc[fault.start : fault.end] = True
        return labels


def simulate_hall(
    *,
    cabinets: int = 8,
    days: float = 14,
    step: str = "5min",
    faults: int = 4,
    seed: int = 0,
    added_kw: pd.DataFrame | None = None,
) -> Hall:
    """Simulate a row of air-cooled cabinets under a shared daily load.

    Each cabinet is one thermal mass. Its air is heated by its power over its airflow, and is drawn from the cold
    aisle and, a step late, from the exhaust of a few other cabinets. The cold aisle follows the cooling unit's
    supply, which warms with the hall's load. Faults fall in the second half, so the first is normal history.

    `added_kw` reruns the same hall with more power, or less. It holds some of the times and `cabNN_power_kw` columns
    of `Hall.frame`, and its values are added to theirs. The noise and the faults stay as they were.
    """
    index = pd.date_range(_START, pd.Timestamp(_START) + pd.Timedelta(days=days), freq=step, inclusive="left")
    if cabinets < 1 or len(index) < max(2, 8 * faults):
        raise InputError(f"{cabinets} cabinets over {len(index)} rows cannot hold {faults} faults. Simulate more.")
    step_min = pd.Timedelta(index.freq) / pd.Timedelta(minutes=1)
    # Separate streams, so that the same seed gives the same hall with and without faults.
    layout_rng, load_rng, air_rng, fault_rng, sensor_rng = np.random.default_rng(seed).spawn(5)

    names = [f"cab{number + 1:02d}" for number in range(cabinets)]
    peak_kw = layout_rng.uniform(6, 12, cabinets)
    coupling = _coupling(cabinets, layout_rng)
    power = peak_kw * (0.35 + 0.65 * _utilisation(index, cabinets, step_min, load_rng))
    if added_kw is not None:
        power += _on_grid(added_kw, index, [f"{name}_power_kw" for name in names])
    airflow, supply_fault = np.ones_like(power), np.zeros(len(index))
    planned = _plan_faults(faults, len(index), cabinets, step_min, fault_rng)
    for kind, rows, cabinet in planned:
        if kind == "fan failure":
            airflow[rows, cabinet] = 0.55
        elif kind == "cooling failure":
            supply_fault[rows] = 5.0
        elif kind == "power surge":
            power[rows, cabinet] += 0.6 * peak_kw[cabinet]

    supply = _SUPPLY_C + 2 * power.sum(axis=1) / peak_kw.sum() + supply_fault
    supply += 0.2 * _drift((len(index),), 90 / step_min, air_rng)
    aisle = _lagged(supply[:, None] + layout_rng.uniform(0, 1.5, cabinets), _AISLE_LAG_MIN / step_min)
    aisle += 0.15 * _drift(power.shape, 45 / step_min, air_rng)
    rise = _DESIGN_RISE_K * power / peak_kw / airflow + 0.3 * _drift(power.shape, 20 / step_min, air_rng)
    temperature = _cabinet_temperatures(aisle, rise, coupling, _CABINET_LAG_MIN / step_min)

    quantities = {"power_kw": (power, 0.03), "temp_c": (temperature, 0.08), "aisle_c": (aisle, 0.08)}
    read = {unit: true + sensor_rng.normal(0, noise, true.shape) for unit, (true, noise) in quantities.items()}
    for kind, rows, cabinet in planned:
        if kind == "stuck sensor":
            read["temp_c"][rows, cabinet] = read["temp_c"][rows.start - 1, cabinet]
    columns = {f"{name}_{unit}": read[unit][:, number] for unit in read for number, name in enumerate(names)}
    columns["energy_kwh"] = 120_000 + np.cumsum(power.sum(axis=1)) * step_min / 60

    shows_in = {"cooling failure": "aisle_c", "power surge": "power_kw"}
    events = [
        (kind, index[rows][0], index[rows][-1], f"{names[cabinet]}_{shows_in.get(kind, 'temp_c')}")
        for kind, rows, cabinet in planned
    ]
    temperatures = [f"{name}_temp_c" for name in names]
    return Hall(
        frame=pd.DataFrame(columns, index.rename("time")).round(2),
        coupling=pd.DataFrame(coupling, temperatures, temperatures),
        faults=pd.DataFrame(events, columns=["kind", "start", "end", "channel"]),
    )


def _on_grid(added_kw: pd.DataFrame, index: pd.DatetimeIndex, columns: list[str]) -> Floats:
    if unknown := [*added_kw.columns[~added_kw.columns.isin(columns)], *added_kw.index[~added_kw.index.isin(index)]]:
        raise InputError(
            f"added_kw names {unknown[0]!r}, which the hall lacks. Give it some of the columns {columns[0]} to "
            f"{columns[-1]}, at some of the rows from {index[0]} to {index[-1]}."
        )
    return np.asarray(added_kw.reindex(index=index, columns=columns).fillna(0), dtype=float)


def _coupling(cabinets: int, rng: np.random.Generator) -> Floats:
    """Exhaust drifts down the row to the next cabinet, and reaches every other one over the top from afar."""
    shares = np.zeros((cabinets, cabinets))
    for cabinet in range(cabinets):
        if cabinet:
            shares[cabinet, cabinet - 1] = rng.uniform(0.15, 0.25)
        distant = [other for other in range(cabinets) if abs(other - cabinet) > 1]
        if distant and cabinet % 2 == 0:
            shares[cabinet, rng.choice(distant)] = rng.uniform(0.1, 0.2)
    return shares


def _utilisation(index: pd.DatetimeIndex, cabinets: int, step_min: float, rng: np.random.Generator) -> Floats:
    """From 0 to 1: users' daily rhythm, quieter at weekends, plus each cabinet's own drift and batch jobs."""
    shape = (len(index), cabinets)
    hour = (index.hour + index.minute / 60 + index.second / 3600).to_numpy()
    demand = (0.5 - 0.5 * np.cos(2 * np.pi * (hour - 3) / 24)) * np.where(index.day_of_week < 5, 1.0, 0.6)
    demand = _lagged(demand, 30 / step_min) + 0.06 * _drift((len(index),), 360 / step_min, rng)
    batch_jobs = _drift(shape, 150 / step_min, rng) > 0.8
    local = 0.06 * _drift(shape, 60 / step_min, rng) + 0.25 * batch_jobs
    utilisation: Floats = np.clip(0.15 + demand[:, None] * rng.uniform(0.3, 0.55, cabinets) + local, 0, 1)
    return utilisation


def _cabinet_temperatures(aisle: Floats, rise: Floats, coupling: Floats, lag_steps: float) -> Floats:
    forcing = (1 - coupling.sum(axis=1)) * aisle + rise
    gain = -np.expm1(-1 / lag_steps)
    temperature = np.empty_like(aisle)
    temperature[0] = np.linalg.solve(np.eye(len(coupling)) - coupling, forcing[0])
    for row in range(1, len(aisle)):
        before = temperature[row - 1]
        temperature[row] = before + gain * (forcing[row] + coupling @ before - before)
    return temperature


def _plan_faults(
    count: int, rows: int, cabinets: int, step_min: float, rng: np.random.Generator
) -> list[tuple[str, slice, int]]:
    """One fault of 45 to 90 minutes in each equal part of the second half, the kinds in turn."""
    planned = []
    for number in range(count):
        room = rows // 2 // count
        length = int(np.clip(rng.uniform(45, 90) / step_min, 1, room // 2))
        start = rows // 2 + number * room + int(rng.integers(room // 2))
        planned.append((_FAULTS[number % len(_FAULTS)], slice(start, start + length), int(rng.integers(cabinets))))
    return planned


def _lagged(values: Floats, lag_steps: float) -> Floats:
    """A first-order response along the first axis, starting at rest."""
    keep = np.exp(-1 / lag_steps)
    response: Floats = values[0] + signal.lfilter([1 - keep], [1, -keep], values - values[0], axis=0)
    return response


def _drift(shape: tuple[int, ...], lag_steps: float, rng: np.random.Generator) -> Floats:
    """Ornstein-Uhlenbeck noise of unit variance."""
    keep = np.exp(-1 / lag_steps)
    noise: Floats = signal.lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=shape), axis=0)
    return noise
