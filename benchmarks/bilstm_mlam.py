"""Tests the claims of the BiLSTM-MLAM paper. Each network is trained with several seeds."""

import runpy
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tasks
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import LinearSVR
from torch import Tensor, nn

from rackcast.series import Scaling
from rackcast_bilstm_mlam import MLAMForecaster, MLAMRegressor

load_engines = runpy.run_path(str(Path(__file__).parents[1] / "examples/remaining_life.py"))["load"]

WINDOW = 24
TRAINING = {"max_steps": 1500, "check_every": 100, "patience": 3}
PAPER = {"preset": "paper"}

MODELS: dict[str, dict[str, Any]] = {
    **{peer: PAPER | {"peer": peer} for peer in ("SVR", "RNN", "LSTM", "GRU", "encoder-decoder")},
    "Bi-LSTM": PAPER | {"patch_sizes": ()},
    "BiLSTM-AM": PAPER | {"patch_sizes": (1,)},
    "LSTM-MLAM": PAPER | {"bidirectional": False},
    "BiLSTM-MLAM": PAPER,
    "our defaults": {},
}


class PeerEncoder(nn.Module):
    """The last state of a one-way network. In the encoder-decoder, a second LSTM takes one step from that state."""

    def __init__(self, peer: str, input_size: int, state_size: int, dense_size: int) -> None:
        super().__init__()
        decodes = peer == "encoder-decoder"
        self.recurrent = getattr(nn, "LSTM" if decodes else peer)(input_size, state_size, batch_first=True)
        self.decoder = nn.LSTM(state_size, state_size, batch_first=True) if decodes else None
        self.dense = nn.Sequential(nn.Linear(state_size, dense_size), nn.GELU())

    def forward(self, inputs: Tensor) -> Tensor:
        states, final = self.recurrent(inputs)
        if self.decoder is not None:
            states, _ = self.decoder(states[:, -1:], final)
        return self.dense(states[:, -1])


def with_encoder(model: type, peer: str | None) -> type:
    """A peer has BiLSTM-MLAM's inputs, head and training, and as many states as both of its directions."""

    class Peer(model):
        def _encoder(self, input_size: int, length: int) -> nn.Module:
            return PeerEncoder(peer, input_size, 2 * self.hidden_size, self.dense_size)

    return Peer if peer else model


def linear_svr(windows: np.ndarray, targets: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """Solved in the primal, which needs the squared loss and has no seed."""
    model = make_pipeline(StandardScaler(), LinearSVR(loss="squared_epsilon_insensitive", dual=False))
    return model.fit(windows.reshape(len(windows), -1), targets).predict(asked.reshape(len(asked), -1))


class RemainingLife:
    """Errors in cycles at the last window of each test engine of C-MAPSS FD001."""

    def __init__(self, data: Path, window: int = WINDOW) -> None:
        self.train, self.test = load_engines(data / "cmapss", window)

    def errors(self, seed: int, peer: str | None = None, **settings: Any) -> np.ndarray:
        if peer == "SVR":
            return linear_svr(*self.train, self.test.windows).clip(0, self.train.life.max()) - self.test.life
        return self.errors_of(with_encoder(MLAMRegressor, peer)(random_state=seed, members=1, **TRAINING | settings))

    def errors_of(self, model: Any) -> np.ndarray:
        return model.fit(*self.train).predict(self.test.windows) - self.test.life


class NextHour:
    """Errors from every hour of the newest fifth, in hundredths of each channel's standard deviation in training."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.task = tasks.Task(frame, horizon=1)
        self.origins = np.arange(len(self.task.train), len(frame))
        self.scaling = Scaling.fit(self.task.train.to_numpy())
        self.values = self.scaling.apply(frame.to_numpy())

    def errors(self, seed: int, peer: str | None = None, **settings: Any) -> np.ndarray:
        if peer == "SVR":
            rows = np.arange(WINDOW, len(self.task.train))
            known, asked = (self.values[ends[:, None] + np.arange(-WINDOW, 0)] for ends in (rows, self.origins))
            forecasts = np.column_stack([linear_svr(known, channel[rows], asked) for channel in self.values.T])
        else:
            # The SVR has no guard, and no band is scored.
            plain = {"context_length": WINDOW, "guard": False, "quantile_steps": 0, "calibration_origins": 32}
            model = with_encoder(MLAMForecaster, peer)(random_state=seed, **plain | TRAINING | settings)
            forecasts = self.scaling.apply(self.task.fit(model).forecast_origins(self.task.frame, self.origins)[:, 0])
        return 100 * (forecasts - self.values[self.origins])


DATA_SETS = {
    "C-MAPSS": RemainingLife,
    "LTE": lambda data: NextHour(tasks.load("lte", data).frame),
    "load": lambda data: NextHour(tasks.electric_load(data)),
}


def report(name: str, by_seed: list[np.ndarray]) -> None:
    rmse = pd.Series([np.sqrt(np.mean(errors**2)) for errors in by_seed])
    mae = pd.Series([np.mean(np.abs(errors)) for errors in by_seed])
    cells = f"RMSE {rmse.mean():.2f} ± {rmse.std():.2f}  MAE {mae.mean():.2f} ± {mae.std():.2f}"
    print(f"{name:24} {cells}  RMSE by seed {rmse.to_numpy().round(2)}  at {time.process_time():.0f} CPU s", flush=True)


def summarise(windows: np.ndarray) -> np.ndarray:
    """Each sensor's mean, recent mean and slope."""
    ramp = np.linspace(-1, 1, windows.shape[2])
    return np.column_stack([windows.mean(axis=2), windows[:, :, -5:].mean(axis=2), windows @ ramp])


def ablations(data: Path, seeds: int = 3) -> None:
    """The paper's tables 2 and 3: beside its baselines, and with a part left out, on three data sets."""
    for data_name, read in DATA_SETS.items():
        data_set = read(data)
        for name, settings in MODELS.items():
            report(f"{data_name} {name}", [data_set.errors(seed, **settings) for seed in range(seeds)])


def life(data: Path) -> None:
    """The default regressor beside gradient boosting, on C-MAPSS, with one seed."""
    engines = RemainingLife(data, window=30)
    trees = make_pipeline(FunctionTransformer(summarise), HistGradientBoostingRegressor(random_state=0))
    for name, model in {"boosting": trees, "bilstm-mlam": MLAMRegressor(random_state=0)}.items():
        print(f"{name:12} RMSE {np.sqrt(np.mean(engines.errors_of(model) ** 2)):.2f}", flush=True)


EXPERIMENTS = (ablations, life)
