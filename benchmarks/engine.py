"""Training windows per second: a plain LSTM in our engine, and the same network in neuralforecast's.

python benchmarks/engine.py DATA PYTHON [--sizes 128 32] [--tasks etth1 vm_cpu] [--repeats 5]

Each side trains for two numbers of steps, and the difference in time counts, so neither pays for starting up.
The sides take turns, and the median of the repeats is printed with their range.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from peers import ask
from tasks import TASKS, load
from torch import Tensor, nn

from rackcast.forecasting import Shape, TorchForecaster, Window

CONTEXT, HORIZON, BATCH = 96, 24, 128
STEPS = [2, 10, 70]
"""The first run only warms up."""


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("python", type=Path)
    parser.add_argument("--sizes", nargs="+", type=int, default=[128, 32])
    parser.add_argument("--tasks", nargs="+", default=["etth1", "vm_cpu"], choices=list(TASKS))
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    for name in arguments.tasks:
        frame = load(name, arguments.data).train
        for size in arguments.sizes:
            print(f"{name:13} {compare(frame, size, arguments.python, arguments.repeats)}", flush=True)


if __name__ == "__main__":
    main()
