"""Runs other libraries. It needs an environment of its own, since some of them hold pandas below 3.

peers.py calls it with a folder that holds `frame.parquet` and `request.json`.
"""

import json
import logging
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

Predictor = Callable[[list[pd.DataFrame]], np.ndarray]
"""Takes the rows before each origin, and gives values in the order origin, channel, step."""

CHRONOS = "amazon/chronos-2"
_SILENT = {"enable_progress_bar": False, "enable_model_summary": False, "logger": False}


def as_long(frames: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Each channel of each frame as one series, with ids that sort in that order."""
    series = (
        pd.DataFrame({"unique_id": f"{number:03}-{at:03}", "ds": frame.index, "y": values})
        for number, frame in enumerate(frames)
        for at, values in enumerate(frame.to_numpy().T)
    )
    return pd.concat(series, ignore_index=True)


def neuralforecast(model: str, train: pd.DataFrame, horizon: int, **settings: Any) -> Predictor:
    from neuralforecast import NeuralForecast, models

    context = max(32, 4 * horizon)
    settings |= {"max_steps": 1000, "windows_batch_size": 256, "val_check_steps": 50, "early_stop_patience_steps": 3}
    network = getattr(models, model)(horizon, context, scaler_type="standard", **settings, **_SILENT)
    engine = NeuralForecast([network], train.index.inferred_freq)
    engine.fit(as_long([train]), val_size=len(train) // 8)
    return lambda pasts: np.concatenate([engine.predict(as_long([past[-context:]]))[model] for past in pasts])


def mlforecast(train: pd.DataFrame, horizon: int) -> Predictor:
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.target_transforms import LocalStandardScaler

    day = steps_per_day(train)
    engine = MLForecast(
        models={"trees": LGBMRegressor(n_estimators=300, objective="l1", verbose=-1)},
        freq=train.index.inferred_freq,
        lags=np.union1d(np.arange(1, 25), [day, 2 * day]).tolist(),
        date_features=["hour", "dayofweek"],
        target_transforms=[LocalStandardScaler()],
    )
    engine.fit(as_long([train]))
    return lambda pasts: engine.predict(horizon, new_df=as_long(past[-len(train) :] for past in pasts))["trees"]


def autogluon(train: pd.DataFrame, horizon: int, **pretrained: dict[str, str]) -> Predictor:
    """The models of its medium preset that download no weights, and the `pretrained` ones."""
    from autogluon.timeseries import TimeSeriesDataFrame, TimeSeriesPredictor

    def table(frames: Iterable[pd.DataFrame]) -> TimeSeriesDataFrame:
        return TimeSeriesDataFrame(as_long(frames).rename(columns={"y": "target"}), None, "unique_id", "ds")

    # A seasonal ETS with a long season would use up the limit.
    models = {"ETS": {"seasonal_period": 1} if steps_per_day(train) > 24 else {}}
    models |= {"SeasonalNaive": {}, "Theta": {}, "RecursiveTabular": {}, "DirectTabular": {}} | pretrained
    engine = TimeSeriesPredictor(prediction_length=horizon, eval_metric="MASE", path=tempfile.mkdtemp(), verbosity=0)
    engine.fit(table([train]), hyperparameters=models, time_limit=120, num_val_windows=3, refit_every_n_windows=None)
    return lambda pasts: engine.predict(table(past[-2500:] for past in pasts)).sort_index()["0.5"]


def fracast(train: pd.DataFrame, horizon: int) -> Predictor:
    from fracast import FracastModel

    model = FracastModel.from_pretrained()

    def median(past: pd.DataFrame) -> np.ndarray:
        deciles = model.forecast(past[-2048:].to_numpy().T, horizon=horizon)
        return deciles[..., deciles.shape[-1] // 2]

    return lambda pasts: np.concatenate([median(past) for past in pasts])


def chronos(train: pd.DataFrame, horizon: int) -> Predictor:
    """Chronos-2 in its own package, on the channels together: 2,048 rows of them, or 1,024 of more than 16."""
    from chronos import Chronos2Pipeline

    pipeline, context = Chronos2Pipeline.from_pretrained(CHRONOS), 2048 if train.shape[1] <= 16 else 1024

    def median(past: pd.DataFrame) -> np.ndarray:
        return pipeline.predict_quantiles([past[-context:].to_numpy("float32").T], horizon, [0.5])[0][0][..., 0].numpy()

    return lambda pasts: np.concatenate([median(past) for past in pasts])


def steps_per_day(frame: pd.DataFrame) -> int:
    return pd.Timedelta(days=1) // (frame.index[1] - frame.index[0])


PEERS: dict[str, Callable[[pd.DataFrame, int], Predictor]] = {
    "nhits": lambda *task: neuralforecast("NHITS", *task),
    "dlinear": lambda *task: neuralforecast("DLinear", *task, learning_rate=1e-3),
    "mlforecast": mlforecast,
    "autogluon": autogluon,
    "fracast": fracast,
    "chronos-2": chronos,
    "autogluon-pretrained": lambda *task: autogluon(*task, Chronos2={"model_path": CHRONOS}),
}


def forecast(frame: pd.DataFrame, peer: str, rows: int, horizon: int, origins: list[int]) -> dict[str, Any]:
    start = time.perf_counter()
    predict = PEERS[peer](frame[:rows], horizon)
    fitted = time.perf_counter()
    values = np.reshape(np.asarray(predict([frame[:origin] for origin in origins])), (len(origins), -1, horizon))
    return {
        "forecasts": values.swapaxes(1, 2).tolist(),
        "fit_s": fitted - start,
        "predict_s": time.perf_counter() - fitted,
    }


def train_lstm(
    frame: pd.DataFrame, size: int, context: int, horizon: int, batch: int, steps: list[int]
) -> dict[str, Any]:
    from neuralforecast import NeuralForecast
    from neuralforecast.models import LSTM

    seconds = []
    for count in steps:
        sizes = {"encoder_hidden_size": size, "decoder_hidden_size": size, "windows_batch_size": batch}
        network = LSTM(horizon, context, max_steps=count, val_check_steps=count, **sizes, **_SILENT)
        start = time.perf_counter()
        NeuralForecast([network], frame.index.inferred_freq).fit(as_long([frame]))
        seconds.append(time.perf_counter() - start)
    return {
        "seconds": seconds,
        "weights": sum(weight.numel() for weight in network.parameters() if weight.requires_grad),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    folder = Path(sys.argv[1])
    request = json.loads((folder / "request.json").read_text())
    work = {"forecast": forecast, "train_lstm": train_lstm}[request.pop("work")]
    (folder / "answer.json").write_text(json.dumps(work(pd.read_parquet(folder / "frame.parquet"), **request)))
