"""`rackcast.forecast` and `rackcast.tune`."""

from collections.abc import Mapping
from typing import Any

from rackcast._durations import Duration, as_seconds
from rackcast._evaluation import Measure
from rackcast._selection import AutoForecaster
from rackcast._storage import Registry, open_registry
from rackcast.errors import InputError, recorded_warnings, warn

from ._columns import Columns, Guarding, Horizon
from ._forecast_job import OPTION_GROUPS, ForecastJob
from ._forecast_result import ForecastResult
from ._meters import Meters
from ._models import is_trained, label_of, model_name
from ._request import File, Request, Sources


def forecast(
    source: Sources,
    horizon: Horizon | None = None,
    *,
    model: Any = "auto",
    settings: Mapping[str, Any] | None = None,
    budget: Duration = "60s",
    name: str | None = None,
    registry: Registry | File | None = None,
    seed: int = 0,
    rank_by: Measure = "mae",
    trust_pickle: bool = False,
    work: Duration | None = None,
    max_latency: Duration | None = None,
    **options: Any,
) -> ForecastResult:
    """Choose a model by backtest, fit it on all rows, and forecast with it, as `rackcast forecast` does.

    Args:
        source: A frame, or whatever `rackcast.read` takes.
        horizon: Steps, or a duration such as `"6h"`. A trained model knows its own.
        model: A forecaster's name, or an unfitted one. A reference such as `"hall-a@champion"`, a `Version` or a
            fitted model is used as it is, from the newest rows.
        settings: Of the named model.
        budget: Time for choosing and training, in seconds or as text.
        name, registry: Store the model as the next version of this name, by default the file's, and promote it if it
            beats the champion. Without a registry nothing is stored, and references are looked up in the default one.
        seed: Fixes the result under `work`. Under a `budget`, the clock has a say too.
        rank_by: The measure that chooses the model, such as `"pinball"` where the bands matter most.
        trust_pickle: Load a stored model that can run code.
        work: A budget in estimated seconds of one core, in place of `budget`. It gives the same model on any machine.
        max_latency: The most that one forecast may take, such as `"200ms"`.
        **options: The command's other options. Those of `rackcast.read`; `target`, `covariate` and `known_ahead`,
            each one name or several; `holidays`, a country; `guard=False`, where spikes are the signal;
            the limits `above` and `below`, each a number or a dict by channel; `coverage`; the files `out` and
            `report`; `counter`, `energy_window`, `max_power`, `meter_unit`, `carbon_intensity`, `cap_quantile`,
            `log1p` and `outlier_z`; `device`, `workers`, `scheduler` and `gpu_slots`.
    """
    with recorded_warnings() as warnings:
        job = ForecastJob(Request("forecast", source, options, *OPTION_GROUPS), open_registry(registry), warnings)
        budget_s, columns, meters = as_seconds(budget, "--budget"), job.request[Columns], job.request[Meters]
        trained = is_trained(model, "forecaster", job.registry)
        meters.check(stored=trained)
        if trained and (settings or columns.covariate or columns.known_ahead or job.request[Guarding].settings):
            raise InputError(
                f"{label_of(model)} is already trained, so its settings and covariates are fixed. "
                "Leave those options out."
            )
        if trained:
            if work is not None or max_latency is not None:
                warn(f"{label_of(model)} is already chosen, so --work and --max-latency change nothing.")
            return job.reuse(model, horizon, trust_pickle=trust_pickle)
        if (horizon := meters.horizon if horizon is None else horizon) is None:
            raise InputError("Say how far to forecast: --horizon 24 for steps, or --horizon 6h.")
        # A model's own choice holds for its backtest too.
        unguarded = (settings or {}).get("guard", getattr(model, "guard", True)) is False
        holidays = (settings or {}).get("holidays", getattr(model, "holidays", None))
        if not isinstance(model, str):
            settings = {"models": {type(model).__name__: model.clone().set_params(**settings or {})}}
        elif model != "auto":
            settings = {"models": {model: settings or {}}}
        chosen = {
            "budget_s": budget_s,
            "work_s": None if work is None else as_seconds(work, "--work"),
            "max_latency_s": None if max_latency is None else as_seconds(max_latency, "--max-latency"),
            "random_state": seed,
            "rank_by": rank_by,
            **Guarding(not unguarded, holidays).settings,
            **(settings or {}),
        }
        return job.train(AutoForecaster, chosen, horizon, model_name(name, job.request.sources, job.registry))


def tune(
    source: Sources,
    horizon: Horizon,
    *,
    model: str,
    tuner: Any = "nioa",
    trials: int = 42,
    study: str | None = None,
    trial_time: Duration = "60s",
    data_fraction: float = 1.0,
    prune: bool = True,
    settings: Mapping[str, Any] | None = None,
    search_space: Mapping[str, Any] | None = None,
    name: str | None = None,
    registry: Registry | File | None = None,
    seed: int = 0,
    rank_by: Measure = "mae",
    **options: Any,
) -> ForecastResult:
    """Search a model's settings, fit the best on all rows, and forecast with it, as `rackcast tune` does.

    With a registry, the same call again resumes the study. The search's keywords are the settings of
    `rackcast.tuning.TunedForecaster`, and the others are those of `rackcast.forecast`.
    """
    from rackcast.tuning import TunedForecaster  # Optuna is slow to import

    with recorded_warnings() as warnings:
        job = ForecastJob(Request("tune", source, options, *OPTION_GROUPS), open_registry(registry), warnings)
        job.request[Meters].check()
        search = {
            "model": model,
            "settings": settings or {},
            "search_space": search_space,
            "tuner": tuner,
            "trials": trials,
            "study": study and Registry.check_name(study),
            "trial_time_s": as_seconds(trial_time, "--trial-time"),
            "data_fraction": data_fraction,
            "prune": prune,
            "random_state": seed,
            "rank_by": rank_by,
        }
        return job.train(TunedForecaster, search, horizon, model_name(name, job.request.sources, job.registry))
