"""rackcast beside other libraries. docs/benchmarks.md says how to make their interpreter, PYTHON."""

import json
import os
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer
from _peer_side import PEERS
from options import Names, chosen
from tasks import Task
from torch import Tensor, nn

import rackcast
from rackcast.forecasting import Shape, TorchForecaster, Window

CONTEXT, HORIZON, BATCH = 96, 24, 128
STEPS = [2, 10, 70]
"""The first run only warms up."""


def accuracy(
    data: Path,
    python: Path,
    models: Annotated[list[str] | None, typer.Option("--model", help="Ours or a peer. May be repeated.")] = None,
    tasks: Names = None,
) -> None:
    """`auto` and every peer on the same tasks, in one run."""
    rows = []
    for name, task in chosen(data, tasks):
        for model in models or ["auto", *PEERS]:
            result = run(model, task, python)
            times = f"fit {result['fit_s']:5.1f} s  forecast {result['predict_s']:5.1f} s"
            mae = task.mae(np.array(result.pop("forecasts")))
            print(f"{name:13} {model:20} MAE {mae:.4f}  {times}", flush=True)
            rows.append({"task": name, "model": model, "mae": mae, **result})
    print(summary(pd.DataFrame(rows)).round(3))


def engine(data: Path, python: Path, tasks: Names = None, repeats: int = 5) -> None:
    """Training windows a second, of a plain LSTM in our engine and of the same network in neuralforecast's.

    Each side trains for two numbers of steps, and the difference in time counts, so neither pays for starting up.
    The sides take turns, and the median of the repeats is printed with their range.
    """
    for name, task in chosen(data, tasks or ["etth1"]):
        for size in (128, 32):
            print(f"{name:13} {compare(task.train, size, python, repeats)}", flush=True)


def ask(python: Path, frame: pd.DataFrame, **request: Any) -> dict[str, Any]:
    """Run one piece of work in the peers' environment."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        frame.to_parquet(folder / "frame.parquet")
        (folder / "request.json").write_text(json.dumps(request))
        command = [python.absolute(), Path(__file__).absolute().with_name("_peer_side.py"), folder]
        subprocess.run(command, check=True, cwd=folder, env=os.environ | {"HF_HUB_OFFLINE": "1"})
        return json.loads((folder / "answer.json").read_text())


def run(model: str, task: Task, python: Path) -> dict[str, Any]:
    if model in PEERS:
        split = {"rows": len(task.train), "horizon": task.horizon, "origins": task.origins.tolist()}
        return ask(python, task.frame, work="forecast", peer=model, **split)
    start = time.perf_counter()
    fitted = task.fit(rackcast.forecaster(model))
    fit_s = time.perf_counter() - start
    forecasts = fitted.forecast_origins(task.frame, task.origins)
    return {"forecasts": forecasts, "fit_s": fit_s, "predict_s": time.perf_counter() - start - fit_s}


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    """Each model's mean seconds, and the geometric mean of its error over that of the best peer on each task."""
    best = rows[rows["model"].isin(PEERS)].groupby("task")["mae"].min()
    logged = rows.assign(over_best_peer=np.log(rows["mae"] / rows["task"].map(best)))
    means = logged.groupby("model", sort=False)[["fit_s", "predict_s", "over_best_peer"]].mean()
    return means.assign(over_best_peer=np.exp(means["over_best_peer"]))


class PlainLSTM(nn.Module):
    """Two LSTM layers, and a two-layer perceptron on each of the last states."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.encoder = nn.LSTM(1, size, num_layers=2, batch_first=True)
        self.decoder = nn.Sequential(nn.Linear(size, size), nn.ReLU(), nn.Linear(size, 1))

    def forward(self, window: Window) -> Tensor:
        return self.decoder(self.encoder(window.past)[0][:, -HORIZON:])


class LSTMForecaster(TorchForecaster):
    size: int = 128

    calibration_origins: int = 1

    def _build_network(self, shape: Shape) -> nn.Module:
        return PlainLSTM(self.size)


def train_ours(frame: pd.DataFrame, size: int) -> dict[str, Any]:
    seconds = []
    for steps in STEPS:
        settings = {"context_length": CONTEXT, "batch_size": BATCH, "max_steps": steps, "check_every": steps}
        model, start = LSTMForecaster(size=size, per_channel=True, calendar=False, **settings), time.perf_counter()
        model.fit(frame, fh=range(1, HORIZON + 1))
        seconds.append(time.perf_counter() - start)
    return {"seconds": seconds, "weights": sum(weight.numel() for weight in model.network_.parameters())}


def windows_per_second(run: dict[str, Any]) -> float:
    return BATCH * (STEPS[-1] - STEPS[-2]) / (run["seconds"][-1] - run["seconds"][-2])


def compare(frame: pd.DataFrame, size: int, python: Path, repeats: int) -> str:
    shape = {"size": size, "context": CONTEXT, "horizon": HORIZON, "batch": BATCH, "steps": STEPS}
    pairs = [(train_ours(frame, size), ask(python, frame, work="train_lstm", **shape)) for _ in range(repeats)]
    ours, theirs = np.transpose([[windows_per_second(run) for run in pair] for pair in pairs])
    ratios = ours / theirs
    return (
        f"{pairs[0][0]['weights']:,} and {pairs[0][1]['weights']:,} weights: "
        f"{np.median(ours):.0f} and {np.median(theirs):.0f} windows a second, "
        f"{np.median(ratios):.2f} times ({ratios.min():.2f} to {ratios.max():.2f})"
    )


EXPERIMENTS = (accuracy, engine)
