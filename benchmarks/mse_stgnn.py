"""MSE-STGNN's claims on simulated data whose graph is known, and its cost.

Each model learns the first 80 % of the rows, and forecasts from every third origin in the rest.
"""

import resource
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer
from matplotlib.figure import Figure
from sklearn.metrics import roc_auc_score
from torch.optim.optimizer import register_optimizer_step_post_hook

import rackcast
from rackcast.errors import choices_for
from rackcast.simulation import Hall, simulate_hall

Scores = dict[str, float]
Variants = Annotated[list[str] | None, typer.Argument(help="By default, all.")]

SEEDS = (0, 1, 2)
VARIANTS: dict[str, dict[str, Any]] = {
    "full": {},
    "static": {"evolving": False},
    "no-graph": {"graph": False},
    "no-separation": {"factor_separation": False},
    "no-attention-convolution": {"attention_convolution": False},
    "no-graph-prediction": {"graph_prediction": False},
    "paper-graph-prediction": {"graph_predictor": "embeddings", "growth_rate": 0.75},
    "one-factor": {"factors": 1},
    "six-factors": {"factors": 6},
}
HALL_HORIZON, ADDED_KW = 12, 2.0
SWITCHING_HORIZON, SWITCHING_ROWS, SETTLED_ROWS = 8, 4000, 30
LIMIT_GB, LIMIT_RATIO = 4.0, 15.0


def fit_and_score(
    y: pd.DataFrame, X: pd.DataFrame | None, horizon: int, **settings: Any
) -> tuple[Any, np.ndarray, np.ndarray]:
    """The model, the origins, and its absolute errors at them. Intervals play no part, so none are learnt."""
    split = len(y) * 4 // 5
    model = rackcast.forecaster("mse-stgnn", quantile_steps=0, calibration_origins=1, **settings)
    model.fit(y[:split], None if X is None else X[:split], fh=range(1, horizon + 1))
    origins = np.arange(split, len(y) - horizon + 1, 3)
    truth = y.to_numpy()[origins[:, None] + np.arange(horizon)]
    return model, origins, np.abs(model.forecast_origins(y, origins, X) - truth)


def compare(trial: Callable[[int, dict[str, Any]], Scores], variants: list[str] | None, steps: int) -> None:
    for name in set(variants or ()) - set(VARIANTS):
        raise typer.BadParameter(f"There is no variant {name!r}. {choices_for(name, VARIANTS)}")
    for variant in variants or VARIANTS:
        settings = VARIANTS[variant] | {"max_steps": steps}
        table = pd.DataFrame({seed: trial(seed, settings | {"random_state": seed}) for seed in SEEDS})
        print(f"\n{variant}\n{table.assign(mean=table.mean(axis=1)).round(3).to_string()}", flush=True)


def hall(variants: Variants = None, cabinets: int = 8, steps: int = 300, picture: Path | None = None) -> None:
    """How well it recovers a hall's graph, what its parts are worth, and its what-ifs against the hall rerun."""
    compare(partial(hall_trial, cabinets, picture), variants, steps)


def hall_trial(cabinets: int, picture: Path | None, seed: int, settings: dict[str, Any]) -> Scores:
    simulated = simulate_hall(cabinets=cabinets, seed=seed)
    y, X = simulated.frame[simulated.coupling.columns], simulated.frame.filter(regex="power|aisle")
    model, origins, errors = fit_and_score(y, X, HALL_HORIZON, **settings)
    graphs = {
        "Planted": simulated.coupling,
        "MSE-STGNN": model.adjacency(),
        "Correlation": y[: origins[0]].corr().abs(),
    }
    if picture and seed == SEEDS[0]:
        draw(graphs, picture)
    repeated = y.to_numpy()[origins[:, None] + np.arange(HALL_HORIZON)] - y.to_numpy()[origins - 1, None]
    return {
        "MAE": errors.mean(),
        "MAE, step 1": errors[:, 0].mean(),
        "MAE, last value": np.abs(repeated).mean(),
        "AUC": auc(graphs["MSE-STGNN"], simulated),
        "AUC, last step": auc(model.adjacency(HALL_HORIZON), simulated),
        "AUC, correlation": auc(graphs["Correlation"], simulated),
    } | what_if_scores(model, simulated, seed, origins[0])


def auc(scores: pd.DataFrame, simulated: Hall) -> float:
    """Over all ordered pairs of different cabinets, so an edge in the wrong direction counts as wrong."""
    pairs = ~np.eye(len(scores), dtype=bool)
    return float(roc_auc_score(simulated.coupling.to_numpy()[pairs] > 0, scores.to_numpy()[pairs]))


def what_if_scores(model: Any, simulated: Hall, seed: int, origin: int) -> Scores:
    """Raise each cabinet's power in turn. The errors are relative, at the last step, and the worst of any cabinet."""
    frame, coupling, ratios = simulated.frame, simulated.coupling.to_numpy(), []
    for power in frame.filter(like="power"):
        added = pd.DataFrame({power: ADDED_KW}, frame.index[origin:])
        change = simulate_hall(cabinets=len(coupling), seed=seed, added_kw=added).frame - frame
        ratios.append(model.what_if({power: ADDED_KW}).iloc[-1] / change.iloc[origin + HALL_HORIZON - 1])
    ratio = pd.DataFrame(ratios)[model.channels_].to_numpy().T
    return {
        "What-if, coupled": (coupling > 0).sum(),
        "What-if, right sign": (ratio[coupling > 0] > 0).sum(),
        "What-if, error for itself": np.abs(np.diag(ratio) - 1).max(),
        "What-if, error for the next": np.abs(np.diag(ratio, -1) - 1).max(),
        "What-if, error for any coupled": np.abs(ratio[coupling > 0] - 1).max(),
    }


def draw(graphs: dict[str, pd.DataFrame], path: Path) -> None:
    figure = Figure(figsize=(9, 2.8), layout="constrained")
    for axes, (title, graph) in zip(figure.subplots(1, len(graphs)), graphs.items(), strict=True):
        numbers = np.arange(len(graph))
        figure.colorbar(axes.imshow(graph.mask(np.eye(len(graph), dtype=bool)), cmap="Blues"))
        axes.set_xticks(numbers, numbers + 1)
        axes.set_yticks(numbers, numbers + 1)
        axes.set(title=title, xlabel="from cabinet", ylabel="to cabinet")
    figure.savefig(path, dpi=90)


def plant_links(leaders: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Leaders and as many followers; the mode of each row; and the source of each follower in each mode.

    A mode lasts 60 to 200 rows. The last follower has the same source in both.
    """
    mode = np.repeat(np.arange(SWITCHING_ROWS // 50) % 2, rng.integers(60, 200, SWITCHING_ROWS // 50))
    order = rng.permutation(leaders)
    sources = np.stack([order, [*np.roll(order, 1)[:-1], order[-1]]])
    leading, following = np.zeros((2, SWITCHING_ROWS, leaders))
    for row in range(3, SWITCHING_ROWS):
        leading[row] = 0.9 * leading[row - 1] + rng.normal(size=leaders)
        heard = leading[row - 3, sources[mode[row]]]
        following[row] = 0.3 * following[row - 1] + 0.7 * heard + 0.2 * rng.normal(size=leaders)
    times = pd.date_range("2025-01-06", periods=SWITCHING_ROWS, freq="5min")
    names = [f"cab{number}_temp" for number in range(2 * leaders)]
    return pd.DataFrame(np.hstack([leading, following]), times, names), mode, sources


def switching(variants: Variants = None, notice: int = SWITCHING_HORIZON, leaders: int = 4, steps: int = 300) -> None:
    """Links that switch at random times, which covariates tell `notice` rows before. At -1 there are no covariates."""
    compare(partial(switching_trial, notice, leaders), variants, steps)


def switching_trial(notice: int, leaders: int, seed: int, settings: dict[str, Any]) -> Scores:
    rng, horizon, X = np.random.default_rng(seed), SWITCHING_HORIZON, None
    y, mode, sources = plant_links(leaders, rng)
    if notice >= 0:
        told = mode[notice : notice + len(y), None] + 0.05 * rng.normal(size=y.shape)
        X = pd.DataFrame(told, y.index, y.columns.str.replace("temp", "mode"))
    model, origins, errors = fit_and_score(y, X, horizon, **settings)

    def weights(graph: pd.DataFrame, in_mode: int) -> np.ndarray:
        return graph.to_numpy()[leaders + np.arange(leaders), sources[in_mode]]

    found, seen = [], origins[0]
    for switch in np.flatnonzero(np.diff(mode[: len(y)])) + 1:
        if switch - SETTLED_ROWS <= seen:
            continue
        old, new, read = mode[switch - 1], mode[switch], []
        for origin in (switch - SETTLED_ROWS, switch - horizon // 2):
            model.update(y[seen:origin], None if X is None else X[seen:origin], update_params=False)
            seen, read = origin, [*read, model.adjacency(), model.adjacency(horizon)]
        settled, _, now, ahead = read
        found.append(
            {
                "Link that holds": weights(settled, old)[:-1].mean(),
                "Link that does not": weights(settled, new)[:-1].mean(),
                "Coming link, now": weights(now, new)[:-1].mean(),
                "Coming link, last step": weights(ahead, new)[:-1].mean(),
                "Going link, last step": weights(ahead, old)[:-1].mean(),
                "Permanent link, last step": weights(ahead, old)[-1],
            }
        )
    errors = errors[:, :, leaders:]
    switches = mode[origins - 1] != mode[origins + horizon - 1]
    return {"MAE": errors.mean(), "MAE, across a switch": errors[switches].mean(), **pd.DataFrame(found).mean()}


def peak_gb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def step_cost_s(nodes: int, horizon: int, **settings: Any) -> float:
    """Fit and forecast. Returns the median CPU time from one optimiser step to the next, batching included."""
    frame = simulate_hall(cabinets=nodes, days=7, step="150s").frame
    model = rackcast.forecaster("mse-stgnn", context_length=48, device="cpu", **settings)
    stamps: list[float] = []
    with register_optimizer_step_post_hook(lambda *_: stamps.append(time.process_time())):
        model.fit(frame.filter(like="temp"), frame.filter(regex="power|aisle"), fh=range(1, horizon + 1))
    steps = model.training_log_["steps"]  # The quantiles' steps follow these.
    forecast, cost_s = model.predict(), float(np.median(np.diff(stamps[:steps])))
    print(
        f"{nodes} nodes, horizon {horizon}, {steps} steps of {model.batch_size} windows: {cost_s:.3f} s a step, "
        f"{np.isfinite(forecast).to_numpy().sum():,} of {forecast.size:,} forecasts finite, peak {peak_gb():.2f} GB",
        flush=True,
    )
    return cost_s


def scale(preset: str | None = None, steps: int = 10) -> None:
    """The paper's size. Memory must stay under 4 GB, and a step at 369 nodes cost at most 15 times one at 37."""
    small, large = (step_cost_s(nodes, 192, preset=preset, max_steps=steps) for nodes in (37, 369))
    print(f"A step at 369 nodes costs {large / small:.1f} times one at 37")
    missed = peak_gb() > LIMIT_GB or large / small > LIMIT_RATIO
    step_cost_s(369, 576, preset=preset, max_steps=3)
    sys.exit(missed)


EXPERIMENTS = (hall, switching, scale)
