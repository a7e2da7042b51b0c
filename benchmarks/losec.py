"""LOSEC's claims, and its cost.

Training is limited in steps, so a seed repeats its figures. Whatever early stopping chooses is kept.
"""

import math
import resource
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from options import Names, chosen
from scipy.signal import lfilter
from sklearn.metrics import adjusted_rand_score
from tasks import Task

import rackcast
from rackcast.simulation import simulate_hall
from rackcast_losec import LosecForecaster

Variants = dict[str, tuple[str, dict[str, Any]]]

SEEDS = (0, 1, 2)
LIMITS = {"max_steps": 300, "max_windows": 640, "calibration_origins": 0, "gain_confidence": None}
STATES_ONLY = {"cluster_start": "random", "lead_rows": 0}
CLAIMS: Variants = {
    "Zero-shot": ("plag-llama", {"max_steps": 0}),
    "Zero-shot, averaged features": ("plag-llama", {"transfer": "average", "max_steps": 0}),
    "Full fine-tuning": ("plag-llama", {"fine_tune": True, "max_steps": 150}),
    **{
        f"The paper's LOSEC, attention {kept}": ("losec", STATES_ONLY | {"attention": kept})
        for kept in ("both", "time", "channel", "none")
    },
    "With clusters from the data": ("losec", {"lead_rows": 0}),
    "With leaders too (the default)": ("losec", {}),
}
BACKBONES: Variants = {
    "Lag-Llama, zero-shot": ("plag-llama", {}),
    "Lag-Llama, LoRA": ("plag-llama", {"adapter": "lora"}),
    "Lag-Llama, LOSEC": ("losec", {}),
    "Chronos-2, zero-shot": ("chronos", {}),
    "Chronos-2, LoRA": ("chronos", {"adapter": "lora", "max_steps": 40, "batch_size": 4, "check_every": 40}),
    "Chronos-2, LOSEC": ("losec", {"backbone": "chronos-2", "max_windows": 320}),
}


class ShortTask(Task):
    """Four steps say little, so there are more origins."""

    @property
    def origins(self) -> np.ndarray:
        return np.linspace(len(self.train), len(self.frame) - self.horizon, 400).astype(int)


def error(task: Task, name: str, settings: dict[str, Any], seed: int, *, newest: float = 1.0) -> float:
    limits = LIMITS if name != "linear" else {"calibration_origins": 2}
    model = rackcast.forecaster(name, random_state=seed, **limits | settings)
    rows = task.train.iloc[-int(newest * len(task.train)) :]
    return task.score(model.fit(rows, fh=range(1, task.horizon + 1)))


def show(label: str, cells: list[list[float]]) -> None:
    texts = (f"{np.mean(one):.3f}" + (f" ± {np.std(one, ddof=1):.3f}" if len(one) > 1 else "") for one in cells)
    print(f"| {label} |", " | ".join(texts), "|", flush=True)


def claims(data: Path, names: Names = None) -> None:
    """The paper's comparisons, at its horizon of 4 and over three seeds."""
    tasks = [ShortTask(task.frame, 4) for _, task in chosen(data, names or ["chiller", "cooling_loop", "pdu_power"])]
    for label, (name, settings) in (CLAIMS | {"`linear`, trained": ("linear", {})}).items():
        seeds = SEEDS[:1] if settings.get("max_steps") == 0 else SEEDS
        show(label, [[error(task, name, settings, seed) for seed in seeds] for task in tasks])
    for label, name, settings in (("The paper's LOSEC", "losec", STATES_ONLY), ("`linear`", "linear", {})):
        scores = [[error(task, name, settings, seed, newest=0.2) for seed in SEEDS] for task in tasks]
        show(f"{label}, on the newest fifth of the rows", scores)


def backbones(data: Path, names: Names = None) -> None:
    """Zero-shot, LoRA and LOSEC on both backbones."""
    tasks = [task for _, task in chosen(data, names or ["azure"])]
    for label, (name, settings) in BACKBONES.items():
        show(label, [[error(task, name, settings, 0)] for task in tasks])


def planted() -> None:
    """Three wandering channels each have three followers, of any sign and 4 to 12 rows late."""

    def trial(seed: int, settings: dict[str, Any]) -> tuple[float, float]:
        rng, rows, groups = np.random.default_rng(seed), 3000, np.arange(12) % 3
        causes = pd.DataFrame(lfilter([1], [1, -0.9], rng.normal(size=(rows, 3)), axis=0))
        delays = [0, 0, 0, *rng.integers(4, 13, 9)]
        y = pd.concat([causes[group].shift(delay) for group, delay in zip(groups, delays, strict=True)], axis=1)
        task = ShortTask(pd.DataFrame(y.to_numpy() * rng.choice([-1, 1], 12) + rng.normal(0, 0.2, y.shape))[12:], 4)
        model = task.fit(LosecForecaster(random_state=seed, **LIMITS | settings))
        misses = np.abs(model.forecast_origins(task.frame, task.origins) - task.truth) / task.train.std().to_numpy()
        return adjusted_rand_score(groups, model.attention_maps().membership.idxmax(axis=1)), misses[..., 3:].mean()

    print("| | Adjusted Rand index | The followers' error |")
    for label, settings in {"Zero-shot": {"max_steps": 0}, "The paper's": STATES_ONLY, "The default": {}}.items():
        show(label, np.transpose([trial(seed, settings) for seed in SEEDS]).tolist())


def speed() -> None:
    """Ten epochs with the backbone's states kept, which must be 3 times faster than with them recomputed."""
    y, windows = simulate_hall(cabinets=8, days=2, faults=0).frame.drop(columns="energy_kwh"), 96
    steps = 10 * math.ceil(windows / LosecForecaster.batch_size)

    def fit_s(**settings: Any) -> float:
        # Validation runs only before the first step and after the last.
        model, start = LosecForecaster(max_windows=windows, check_every=steps, **settings), time.process_time()
        model.fit(y, fh=range(1, 5))
        return time.process_time() - start

    # Loading and calibration are no part of training. The first fit also pays for imports.
    fixed_s = min(fit_s(max_steps=0) for _ in range(2))
    kept_s, rerun_s = fit_s(max_steps=steps) - fixed_s, fit_s(max_steps=steps, cache_mb=0) - fixed_s
    print(f"{y.shape[1]} channels, in CPU seconds: kept {kept_s:.1f}, recomputed {rerun_s:.1f}")
    sys.exit(rerun_s < 3 * kept_s)


def memory() -> None:
    """200 steps at the paper's size, within 4 GB. The simulated sensors mix a daily cycle and a few shared drifts."""
    rng, rows, channels = np.random.default_rng(0), 274_662, 130
    causes = np.column_stack(
        [np.sin(2 * np.pi * np.arange(rows) / 1440), rng.normal(0, 0.01, (rows, 7)).cumsum(axis=0)]
    )
    values = causes @ rng.normal(size=(8, channels)) + rng.normal(0, 0.1, (rows, channels))
    plant = pd.DataFrame(values, pd.date_range("2024-01-01", periods=rows, freq="min"))
    # With the leaders and the first clusters, which the paper lacks, as the dearer case.
    settings = LosecForecaster.presets["paper"] | {"cluster_start": "data", "lead_rows": 24}
    model = LosecForecaster(**settings, max_steps=200, check_every=200)
    model.fit(plant, fh=range(1, 5)).predict()
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    print(f"{model.training_log_['steps']} steps: peak {peak_gb:.2f} GB, {time.process_time():.0f} s of CPU")
    sys.exit(peak_gb > 4)


EXPERIMENTS = (claims, backbones, planted, speed, memory)
