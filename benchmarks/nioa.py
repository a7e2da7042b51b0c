"""Tests the NiOA write-up: the tuners at 42 trials, and the memory that `drnn` needs for data of its size."""

import itertools
import math
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import tasks
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from scipy.interpolate import RegularGridInterpolator

import rackcast

TRIALS = 42
TUNERS = {
    "random": ("random", {}),
    "nioa": ("nioa", {}),
    "nioa, candidates=1": ("nioa", {"candidates": 1}),
    "nioa, published": ("nioa", {"variant": "published"}),
    "tpe": ("tpe", {}),
}

Space = dict[str, BaseDistribution]
Loss = Callable[[Mapping[str, Any]], float]
Problem = Callable[[np.random.Generator], tuple[Space, Loss]]
"""Draws a space and a loss whose minimum is 0, at a random place."""


def sphere(z: np.ndarray) -> float:
    return float(z @ z)


def rastrigin(z: np.ndarray) -> float:
    return float(np.sum(z**2 + 10 * (1 - np.cos(2 * np.pi * z))))


def rosenbrock(z: np.ndarray) -> float:
    x = z + 1
    return float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))


def ackley(z: np.ndarray) -> float:
    return float(20 + np.e - 20 * np.exp(-0.2 * np.sqrt(np.mean(z**2))) - np.exp(np.mean(np.cos(2 * np.pi * z))))


def floats(function: Callable[[np.ndarray], float], count: int, bound: float) -> Problem:
    def draw(rng: np.random.Generator) -> tuple[Space, Loss]:
        optimum = rng.uniform(-0.8 * bound, 0.8 * bound, count)
        space: Space = {f"x{number}": FloatDistribution(-bound, bound) for number in range(count)}
        return space, lambda params: function(np.array([params[name] for name in space]) - optimum)

    return draw


def mixed(function: Callable[[np.ndarray], float], bound: float) -> Problem:
    """A float, a log float, two integers and a category. A wrong category costs as much as a quarter of a range."""

    def draw(rng: np.random.Generator) -> tuple[Space, Loss]:
        share, decade = rng.uniform(0.1, 0.9), rng.uniform(-4.6, -1.4)
        few, many, kind = rng.integers(1, 7), rng.integers(0, 101), rng.choice(list("abcd"))
        space: Space = {
            "share": FloatDistribution(0, 1),
            "rate": FloatDistribution(1e-5, 1e-1, log=True),
            "few": IntDistribution(1, 6),
            "many": IntDistribution(0, 100),
            "kind": CategoricalDistribution(list("abcd")),
        }

        def loss(params: Mapping[str, Any]) -> float:
            apart = [
                params["share"] - share,
                (math.log10(params["rate"]) - decade) / 4,
                (params["few"] - few) / 5,
                (params["many"] - many) / 100,
                (params["kind"] != kind) / 4,
            ]
            return function(2 * bound * np.array(apart))

        return space, loss

    return draw


PROBLEMS: dict[str, Problem] = {
    "sphere, 4 floats": floats(sphere, 4, 5),
    "sphere, 8 floats": floats(sphere, 8, 5),
    "Rosenbrock, 4 floats": floats(rosenbrock, 4, 2),
    "Rastrigin, 4 floats": floats(rastrigin, 4, 5.12),
    "Ackley, 4 floats": floats(ackley, 4, 32.768),
    "sphere, mixed": mixed(sphere, 5),
    "Rastrigin, mixed": mixed(rastrigin, 5.12),
}


def searched(tuner_name: str, problem: Problem, seed: int) -> "rackcast.tuning.Tuner":
    space, loss = problem(np.random.default_rng([seed, 2024]))
    name, settings = TUNERS[tuner_name]
    tuner = rackcast.tuner(name, seed=seed, **settings).start(space, TRIALS)
    for _ in range(TRIALS):
        trial = tuner.ask()
        tuner.tell(trial, loss(trial.params))
    return tuner


def functions(seeds: int = 40) -> None:
    """Each tuner's regret on seven test functions."""
    regret = pd.DataFrame(
        {
            tuner: {
                name: np.median([min(searched(tuner, problem, seed).losses.values()) for seed in range(seeds)])
                for name, problem in PROBLEMS.items()
            }
            for tuner in TUNERS
        }
    )
    ratios = regret.div(regret["random"], axis=0).drop(columns="random")
    ratios.loc["geometric mean"] = np.exp(np.log(ratios).mean())
    print(f"Median regret over {seeds} seeds, as a share of random search's\n{ratios.round(2).to_string()}")


SPACE: Space = {
    "layers": IntDistribution(1, 3),
    "units": IntDistribution(4, 64, log=True),
    "dropout": FloatDistribution(0, 0.6),
    "learning_rate": FloatDistribution(5e-4, 5e-2, log=True),
}
GRID = {
    "layers": (1, 2, 3),
    "units": (4, 16, 64),
    "dropout": (0.0, 0.3, 0.6),
    "learning_rate": (5e-4, 2.5e-3, 1e-2, 5e-2),
}
# Without the shortcut, the network alone makes the forecast. 300 steps of 32 windows are between 5 and 6 epochs.
TRIAL = {"shortcut": False, "max_steps": 300, "batch_size": 32, "context_length": 48, "rows_per_step": 8}
NO_BANDS = {"quantile_steps": 0, "calibration_origins": 32}
DAY, WEEK = 24, 168
RETRAINED_SEEDS = 5


def trained(load: pd.DataFrame, params: Mapping[str, Any], seed: int) -> dict[str, float]:
    """Train on 12 weeks. The day-ahead MAE of the next 4 is the trial's `loss`, and that of 4 more is `later`."""
    train = load[: 12 * WEEK]
    model = rackcast.forecaster("drnn", random_state=seed, check_every=100, **TRIAL, **NO_BANDS, **params)
    model.fit(train, fh=range(1, DAY + 1))
    scores = {}
    for name, first in (("loss", 12 * WEEK), ("later", 16 * WEEK)):
        origins = np.arange(first, first + 4 * WEEK - DAY, 5)
        truth = load.to_numpy()[origins[:, None] + np.arange(DAY)]
        errors = model.forecast_origins(load[: origins[-1]], origins) - truth
        scores[name] = float(np.abs(errors).mean() / train.std().item())
    return scores


def table_of(load: pd.DataFrame, file: Path) -> pd.DataFrame:
    """Every setting of `GRID`, trained with seed 0. Those in the file are not trained again."""
    rows = pd.read_csv(file).to_dict("records") if file.exists() else []
    for values in list(itertools.product(*GRID.values()))[len(rows) :]:
        params = dict(zip(GRID, values, strict=True))
        rows.append(params | trained(load, params, seed=0))
        pd.DataFrame(rows).to_csv(file, index=False)
    return pd.DataFrame(rows)


def looked_up(table: pd.DataFrame, method: str) -> Problem:
    """A trial's loss is read from the table: between its entries (`"linear"`), or at the `"nearest"` one."""

    def place(params: Mapping[str, Any]) -> list[Any]:
        return [np.log(params[name]) if SPACE[name].log else params[name] for name in GRID]

    losses = table["loss"].to_numpy().reshape([len(values) for values in GRID.values()])
    between = RegularGridInterpolator(place(GRID), losses, method, bounds_error=False, fill_value=None)
    return lambda rng: (SPACE, lambda params: between(place(params)).item())


def show_what_matters(load: pd.DataFrame, table: pd.DataFrame) -> None:
    """The best entry, with each setting in turn moved to both ends of its range, over three seeds."""
    print("Losses in the table:", table["loss"].quantile([0, 0.1, 0.5, 1]).round(3).to_dict())
    best = table[list(GRID)].to_dict("records")[table["loss"].idxmin()]
    moves = [{name: end} for name, values in GRID.items() for end in (values[0], values[-1]) if end != best[name]]
    for move in [best, *moves]:
        losses = pd.Series([trained(load, best | move, seed)["loss"] for seed in (1, 2, 3)])
        print(f"{move}: {losses.mean():.3f} ± {losses.std():.3f}", flush=True)


def compare_on_table(load: pd.DataFrame, table: pd.DataFrame, seeds: int) -> None:
    for method in ("nearest", "linear"):
        problem, curves = looked_up(table, method), {}
        for name in ("random", "nioa, published", "nioa", "tpe"):
            tuners = [searched(name, problem, seed) for seed in range(seeds)]
            curves[name] = best = pd.DataFrame([tuner.losses for tuner in tuners]).cummin(axis=1)
            cells = [f"{count}: {best[count - 1].mean():.3f} ± {best[count - 1].std():.3f}" for count in (6, 18, 42)]
            wins = np.sign(np.subtract.outer(*(curves[one][TRIALS - 1].to_numpy() for one in ("random", name))))
            cells.append(f"beats random in {(1 + wins.mean()) / 2:.0%}")
            if method == "linear":
                chosen = [tuner.params[min(tuner.losses, key=tuner.losses.get)] for tuner in tuners[:RETRAINED_SEEDS]]
                later = pd.Series([trained(load, params, seed + 1)["later"] for seed, params in enumerate(chosen)])
                cells.append(f"trained anew, on later rows {later.mean():.3f} ± {later.std():.3f}")
            print(f"{method:8}{name:16} best of", "  ".join(cells), flush=True)


def study(data: Path, seeds: int = 50, table: Path | None = None) -> None:
    """Train a table of `drnn`'s settings, and let each tuner search it. A file given as --table keeps it."""
    load = tasks.electric_load(data)
    with tempfile.TemporaryDirectory() as folder:
        losses = table_of(load, table or Path(folder) / "table.csv")
    show_what_matters(load, losses)
    compare_on_table(load, losses, seeds)


ROWS = 3_178_051
FEATURES = 17
LIMIT_GB = 3.0


def write_simulated_server(path: Path) -> None:
    """One row a second: an energy counter that drops to 0 now and then, and sensors that follow the load."""
    rng = np.random.default_rng(0)
    seconds = np.arange(ROWS)
    load = (
        0.5 + 0.3 * np.sin(2 * np.pi * seconds / 86_400) + np.repeat(rng.normal(0, 0.05, ROWS // 600 + 1), 600)[:ROWS]
    )
    energy = np.where(rng.random(ROWS) < 1e-4, 0, 417 + np.cumsum(0.3 * load) / 3600)
    columns = {"time": np.datetime64("2021-08-01T00:00:00") + seconds, "energy_kwh": energy.round(3)}
    columns |= {f"sensor_{n}": (10 * n * load + rng.normal(0, 1, ROWS)).round(2) for n in range(1, FEATURES)}
    pyarrow.csv.write_csv(pa.table(columns), path)


def peak_gb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def report_peak(stage: str) -> None:
    print(f"{stage}: peak {peak_gb():.2f} GB, {time.process_time():.0f} s of CPU", flush=True)


def memory() -> None:
    """Read a simulated file of the write-up's size, and train on it for 200 steps. Exits 1 above the limit."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "simulated-server.csv"
        writer = multiprocessing.Process(target=write_simulated_server, args=(path,))
        writer.start()
        writer.join()
        frame = rackcast.read(path)
    report_peak(f"Read {frame['energy_kwh'].count():,} x {frame.shape[1]}")

    drnn = rackcast.forecaster("drnn", preset="paper", max_steps=200)
    model = rackcast.forecaster("energy", forecaster=drnn, counters=["energy_kwh"], window=60, preset="paper")
    model.fit(frame[["energy_kwh"]], frame.drop(columns="energy_kwh"), fh=[60])
    trained = model.forecaster_
    report_peak(f"Trained {trained.training_log_['steps']} steps on windows of {trained.context_length_}")
    print(f"Next minute: {model.predict().iloc[0, 0]:.4f} kWh")
    sys.exit(peak_gb() > LIMIT_GB)


EXPERIMENTS = (functions, study, memory)
