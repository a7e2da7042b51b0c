"""`auto` over several refits, on a busy machine, and on the simulated hall.

    python benchmarks/selection.py refits DATA   the last of four fits of 15 s as rows arrive, and one such fit alone
    python benchmarks/selection.py busy DATA     60 s beside four busy processes, and on a quiet machine
    python benchmarks/selection.py turns         which models have a score after each of three fits under one name

Downloaded backbones are hidden from `auto`, unless --downloads is given.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
from tasks import TASKS, Task, load

import rackcast

SHARES_ARRIVED = (0.85, 0.9, 0.95, 1.0)


def refits(task: Task, folder: Path) -> tuple[float, float, str]:
    registry = rackcast.Registry(folder / "registry.db")
    for share in SHARES_ARRIVED:
        model = rackcast.forecaster("auto", budget_s=15, registry=registry, name="task")
        model.fit(task.train[: round(share * len(task.train))], fh=range(1, task.horizon + 1))
    return task.score(model), task.score(task.fit(rackcast.forecaster("auto", budget_s=15))), " ".join(model.members_)


def busy(task: Task, folder: Path) -> tuple[float, float, str]:
    with busy_processes(4):
        start = time.perf_counter()
        model = task.fit(rackcast.forecaster("auto"))
        took_s = time.perf_counter() - start
    return task.score(model), task.score(task.fit(rackcast.forecaster("auto"))), f"{took_s:.0f} s"


@contextmanager
def busy_processes(count: int) -> Iterator[None]:
    with ExitStack() as stack:
        for _ in range(count):
            process = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(process.kill)
        yield


def turns(folder: Path) -> None:
    for number in (1, 2, 3):
        result = rackcast.demo(folder, budget=60, registry=folder / "registry.db")
        print(f"fit {number}: {', '.join(result.scores.index)}; none for: {', '.join(result.evidence.failures)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["refits", "busy", "turns"])
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("--tasks", nargs="+", default=list(TASKS), choices=list(TASKS))
    parser.add_argument("--downloads", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rackcast.RackcastWarning)
    with tempfile.TemporaryDirectory() as home:
        if not arguments.downloads:
            os.environ["HF_HUB_CACHE"] = home
        if arguments.what == "turns":
            turns(Path(home))
            return
        ratios = []
        for name in arguments.tasks:
            (folder := Path(home, name)).mkdir()
            error, plain, remark = {"refits": refits, "busy": busy}[arguments.what](load(name, arguments.data), folder)
            ratios.append(error / plain)
            print(f"{name:13} {error:.4f} against {plain:.4f}  {ratios[-1]:.3f} x  {remark}", flush=True)
    print(f"geometric mean: {np.exp(np.log(ratios).mean()):.3f}")


if __name__ == "__main__":
    main()
