"""BiCA-LI's claims, and how its classifier carries over to other runs.

Training is limited in steps, so a seed repeats its figures.
"""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import torch
import typer
from detect_data import ASD, SMD, halved, skab_runs, unlabelled_cases
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import average_precision_score

import rackcast
from rackcast.simulation import simulate_hall

Row = dict[str, Any]
"""A `case`, a `model`, and what was measured."""
Seeds = Annotated[list[int] | None, typer.Option("--seed", help="By default 0, 1 and 2. May be repeated.")]
Cases = Annotated[list[str] | None, typer.Option("--case", help="Only this one. May be repeated.")]

VALVE1 = [f"valve1/{number}" for number in range(4)]
OTHER_RUNS = ["valve2/0", "other/5", "other/9"]
USUAL = {"injected_faults": 0.35, "injected_drift": 1.0}
NO_WAY_AROUND = {"shortcut": False, "lstm_size": 16, "width": 32, "batch_size": 32, "learning_rate": 3e-3}
VARIANTS: dict[str, dict[str, Any]] = {
    "whole model": {},
    "no cross-attention": {"cross_attention": False},
    "no uncertainty weighting": {"uncertainty_weighting": False},
    "LSTM only": {"branches": "lstm"},
    "Informer only": {"branches": "informer"},
}
ATTENTIONS: dict[str, dict[str, Any]] = {
    "whole model": {},
    "no cross-attention": {"cross_attention": False},
    "a second Informer layer in its place": {"cross_attention": False, "informer_layers": 2},
}
JOB_KINDS, ROWS_PER_REDRAW, STREAMED_ROWS = 8, 256, 60


def over_seeds(seeds: list[int] | None, measure: Callable[..., Iterator[Row]], *arguments: Any) -> None:
    """Print each result as it comes, and then the means and standard deviations over the seeds."""
    rows = []
    for seed in seeds or (0, 1, 2):
        for row in measure(seed, *arguments):
            rows.append({"seed": seed} | row)
            print(*(f"{value:.3f}" if isinstance(value, float) else value for value in rows[-1].values()), flush=True)
    by_seed = pd.DataFrame(rows).groupby(["case", "model", "seed"], sort=False).mean()
    print(by_seed.groupby(["case", "model"], sort=False).agg(["mean", "std"]).round(3).to_string())


def detectors(rows: pd.DataFrame, labels: np.ndarray, seed: int) -> dict[str, Any]:
    """The default, and one that makes no choice. They are the same network where the usual injection is chosen."""
    chosen = rackcast.detector("bica-li", random_state=seed).fit(rows, labels)
    print(f"  {chosen.injection_}: {chosen.injection_trials_.round(2).to_numpy().tolist()}")
    is_usual = all(chosen.injection_[name.removeprefix("injected_")] == value for name, value in USUAL.items())
    usual = chosen if is_usual else rackcast.detector("bica-li", random_state=seed, **USUAL).fit(rows, labels)
    return {"chosen": chosen, "usual": usual}


def with_moving_statistics(rows: pd.DataFrame) -> np.ndarray:
    window = rows.rolling(30, min_periods=1)
    return np.hstack([rows, rows - window.mean(), window.std().fillna(0)])


def runs(data: Path, seeds: Seeds = None) -> None:
    """Train on three runs of SKAB's valve1, and score the fourth and runs with other faults."""
    over_seeds(seeds, on_runs_left_out, data)


def on_runs_left_out(seed: int, data: Path) -> Iterator[Row]:
    for left_out in VALVE1:
        train, train_labels = skab_runs(data, [run for run in VALVE1 if run != left_out])
        models = detectors(train, train_labels, seed)
        boosting = HistGradientBoostingClassifier(random_state=seed).fit(with_moving_statistics(train), train_labels)
        for run in (left_out, *OTHER_RUNS):
            rows, labels = skab_runs(data, [run])
            scores = {name: model.transform_scores(rows) for name, model in models.items()}
            scores["boosting"] = boosting.predict_proba(with_moving_statistics(rows))[:, 1]
            for name, found in scores.items():
                result = {"model": name, "average_precision": average_precision_score(labels, found)}
                if name in models:
                    alarms = found.to_numpy() > models[name].threshold_
                    result |= {"recall": alarms[labels].mean(), "false_alarms": alarms[~labels].mean()}
                yield from ({"case": case} | result for case in ([run, "valve1"] if run == left_out else [run]))


def servers(data: Path, seeds: Seeds = None, cases: Cases = None) -> None:
    """Train on the earlier half of each SMD and ASD machine's labelled events, and score the later half."""
    over_seeds(seeds, on_later_events, data, cases or SMD + ASD)


def on_later_events(seed: int, data: Path, cases: list[str]) -> Iterator[Row]:
    for case in (halved(case) for case in unlabelled_cases(data) if case.name in cases):
        for name, model in detectors(case.train, case.train_labels, seed).items():
            precision = average_precision_score(case.labels, model.transform_scores(case.test))
            for title in (case.name, "SMD" if case.name in SMD else "ASD"):
                yield {"case": title, "model": name, "average_precision": precision}


def ablation(seeds: Seeds = None, steps: int = 400) -> None:
    """The paper's table 5, on a simulated hall."""
    over_seeds(seeds, without_each_part, steps)


def without_each_part(seed: int, steps: int) -> Iterator[Row]:
    """A day of context in 48 patches, and a classifier that learns from the labels alone, as the paper's does."""
    # The faults fall in the second half. Its first two thirds train, and the rest is scored.
    hall = simulate_hall(cabinets=2, days=84, faults=24, seed=0)
    half = len(hall.frame) // 2
    frame, labels = hall.frame.iloc[half:, :6], hall.labels.to_numpy()[half:]
    cut = len(frame) * 2 // 3
    settings = NO_WAY_AROUND | {"context_length": 288, "patch_length": 6, "max_steps": steps, "random_state": seed}
    settings |= {"injected_faults": 0, "injected_drift": 0, "oddness": False, "scoring": "classifier", "adapt": False}
    for name, switch in (VARIANTS | {"with shortcuts": {"shortcut": True}}).items():
        model = rackcast.detector("bica-li", **settings | switch).fit(frame[:cut], labels[:cut])
        origins = np.arange(cut, len(frame) - model.horizon, model.horizon)
        ahead = origins[:, None] + np.arange(model.horizon)
        forecasts = model.as_forecaster().forecast_origins(frame, origins)
        errors = ((forecasts - frame.to_numpy()[ahead]) / frame[:cut].std().to_numpy())[~labels[ahead]]
        found = model.detect(frame[cut:]).evaluate(labels[cut:])["detector"]
        metrics = found[["average_precision", "accuracy", "precision", "recall", "f1"]]
        yield {"case": "hall", "model": name, "mae": np.abs(errors).mean(), **metrics, "faulty": labels[cut:].mean()}


def queued_jobs(rows: int = 40_000) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A simulated load that can be forecast only by looking up what the queued kind of job drew when it last ran."""
    rng = np.random.default_rng(0)
    kinds = rng.integers(JOB_KINDS, size=rows + 1)
    draws = rng.normal(size=(rows // ROWS_PER_REDRAW + 1, JOB_KINDS))
    load = draws[np.arange(rows) // ROWS_PER_REDRAW, kinds[:-1]] + rng.normal(0, 0.05, rows)
    flags = pd.get_dummies(pd.DataFrame({"running": kinds[:-1], "queued": kinds[1:]}).astype(str), dtype=float)
    return pd.DataFrame({"load": load}), flags


def attention(data: Path, seeds: Seeds = None, steps: int = 800) -> None:
    """Forecasts from a long context, with and without the cross-attention, and with no path around it."""
    over_seeds(seeds, from_long_contexts, data, steps)


def from_long_contexts(seed: int, data: Path, steps: int) -> Iterator[Row]:
    ett = pd.read_csv(data / "ett/ETTh1.csv.gz", index_col=0, parse_dates=True)
    tasks = {
        "queued jobs": (*queued_jobs(), 1, {"context_length": 48, "patch_length": 1, "normalisation": "none"}),
        "ETTh1": (ett, None, 24, {"context_length": 336, "patch_length": 7}),
    }
    common = NO_WAY_AROUND | {"max_steps": steps, "patience": steps, "quantile_steps": 0, "guard": False}
    for case, (y, X, horizon, settings) in tasks.items():
        cut = len(y) * 4 // 5
        origins = np.linspace(cut, len(y) - horizon, 500).astype(int)
        truth = y.to_numpy()[origins[:, None] + np.arange(horizon)]
        for name, switch in ATTENTIONS.items():
            model = rackcast.forecaster("bica-li", **common, **settings, **switch, random_state=seed)
            model.set_params(calibration_origins=32, check_every=steps // 4)
            model.fit(y[:cut], None if X is None else X[:cut], fh=range(1, horizon + 1))
            errors = (model.forecast_origins(y, origins, X) - truth) / y[:cut].std().to_numpy()
            yield {"case": case, "model": name, "mae": np.abs(errors).mean()}


def speed(seeds: Seeds = None) -> None:
    """The CPU time in which the paper's network scores one new row."""
    over_seeds(seeds, row_by_row)


def row_by_row(seed: int) -> Iterator[Row]:
    torch.set_num_threads(1)
    hall = simulate_hall(cabinets=2, days=2, faults=2)
    frame, cut = hall.frame.iloc[:, :6], len(hall.frame) - STREAMED_ROWS  # the paper has six channels
    for name, width in {"preset": 128, "as many weights as the paper's": 200}.items():
        model = rackcast.detector("bica-li", preset="paper", width=width, max_steps=0, device="cpu", random_state=seed)
        model.fit(frame[:cut], hall.labels[:cut])
        seconds = []
        for row in range(cut, len(frame)):
            new, start = frame[row : row + 1], time.process_time()
            model.transform_scores(new)
            scored = time.process_time()
            model.update(new)
            seconds.append([scored - start, time.process_time() - start])
        score_ms, with_update_ms = 1000 * np.median(seconds, axis=0)
        weights = sum(weight.numel() for weight in model.network_.parameters())
        yield {"case": "hall", "model": name, "weights": weights, "ms": score_ms, "ms_with_update": with_update_ms}


EXPERIMENTS = (runs, servers, ablation, attention, speed)
