"""`auto` and other libraries on the same tasks, in one run. docs/benchmarks.md says how to make PYTHON.

python benchmarks/peers.py DATA PYTHON [--models auto nhits ...] [--tasks lte azure]
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _peer_side import PEERS
from tasks import TASKS, Task, load

import rackcast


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("python", type=Path)
    parser.add_argument("--models", nargs="+", default=["auto", *PEERS])
    parser.add_argument("--tasks", nargs="+", default=list(TASKS), choices=list(TASKS))
    arguments = parser.parse_args()
    rows = []
    for name in arguments.tasks:
        task = load(name, arguments.data)
        for model in arguments.models:
            result = run(model, task, arguments.python)
            times = f"fit {result['fit_s']:5.1f} s  forecast {result['predict_s']:5.1f} s"
            mae = task.mae(np.array(result.pop("forecasts")))
            print(f"{name:13} {model:11} MAE {mae:.4f}  {times}", flush=True)
            rows.append({"task": name, "model": model, "mae": mae, **result})
    print(summary(pd.DataFrame(rows)).round(3))


if __name__ == "__main__":
    main()
