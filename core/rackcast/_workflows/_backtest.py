"""`rackcast.backtest`."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import pandas as pd

from rackcast._durations import Duration, as_seconds
from rackcast._evaluation import Backtest, Measure, Models, Task, candidates_from, run_backtest, with_naive
from rackcast._reading import Inspection
from rackcast._scheduling import Placement
from rackcast._storage import Registry, open_registry
from rackcast.errors import InputError, PluginError, warn
from rackcast.forecasting import gridded

from ._columns import Columns, Guarding, Horizon, check_enough_rows, horizon_steps
from ._meters import Meters
from ._models import is_trained, label_of, model_name
from ._outputs import as_csv, check_outputs, write_text
from ._replay import replay
from ._request import File, Names, Request, Sources, as_list, warn_about
from ._risk import Watched
from ._staged import as_metered


@dataclass(frozen=True)
class _CommandOptions:
    model: Names = None
    settings: Mapping[str, Any] | None = None
    budget: Duration | None = None
    seed: int | None = None
    out: File | None = None


def backtest(
    y: Sources,
    horizon: Horizon,
    models: Models | None = None,
    *,
    X: pd.DataFrame | None = None,
    known_ahead: Sequence[Hashable] = (),
    test_share: float = 0.2,
    origins: int = 200,
    folds: int = 1,
    max_time_s: float | None = None,
    random_state: int = 0,
    registry: Registry | File | None = None,
    name: str | None = None,
    device: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    gpu_slots: int = 1,
    rank_by: Measure = "mae",
    **options: Any,
) -> Backtest:
    """Score forecasters from many origins in the newest rows, beside the naive forecast.

    Each model is fitted anew on the rows before the test period, and then forecasts from every origin in it. To score
    models as they are already fitted, use `rackcast.compare`.

    Args:
        y, X: A series or an sktime panel, and its covariates. Or, as `y`, whatever `rackcast.read` takes.
        horizon: Steps to forecast from each origin, or a duration.
        models: Names or estimators, or a mapping from names to settings; by default all that are installed.
        known_ahead: The covariates whose future is known.
        test_share: The share of the rows to test on.
        origins: The most origins to forecast from.
        folds: Cut the test period into this many parts, and refit before each.
        max_time_s, random_state: For each fit of a model that was not given its own.
        registry, name: Record each model's run there, under this model name.
        device, workers, scheduler, gpu_slots: Where the fits run; see docs/devices.md.
        rank_by: The measure behind `score`: mae, rmse, smape, mase, pinball, or how far coverage is from 90 %.
        **options: The options of `rackcast backtest`: `model`, `settings`, `budget`, `seed` and `out`, and those of
            `rackcast.forecast` that are about reading, columns, guards and meters. Given `above` or `below`, the best
            model's warnings are replayed, and the result also has `crossings`.
    """
    request = Request(
        "backtest", y, options | {"known_ahead": known_ahead}, _CommandOptions, Columns, Guarding, Meters, Watched
    )
    command, store = request[_CommandOptions], open_registry(registry)
    check_outputs([command.out], request.sources, store)
    request[Meters].check()
    if command.settings and not command.model:
        raise InputError("--set needs to know whose settings they are. Name the forecaster with --model.")
    named = {model: command.settings or {} for model in as_list(command.model)}
    _check_untrained(named or models, store)
    limit_s = max_time_s if command.budget is None else as_seconds(command.budget, "--budget")
    defaults: dict[str, Any] = {"random_state": random_state if command.seed is None else command.seed}
    defaults |= {} if limit_s is None else {"max_time_s": limit_s}
    defaults |= request[Guarding].settings
    candidates = [candidate.with_defaults(**defaults) for candidate in with_naive(candidates_from(named or models))]
    inspection, metering = None, None
    needs_no_reading = options.keys() <= {*vars(command), *vars(request[Guarding]), *vars(request[Watched])}
    if isinstance(y, pd.DataFrame | pd.Series) and needs_no_reading:
        rows, steps = pd.DataFrame(y), horizon if isinstance(horizon, Integral) else horizon_steps(horizon, _times(y))
    else:
        if X is not None:
            raise InputError("X goes with a frame alone. Name the covariates of what is read with covariate=.")
        name, inspection, columns = model_name(name, request.sources, store), request.read(), request[Columns]
        rows, X = columns.split(inspection)
        steps, known_ahead = horizon_steps(horizon, rows.index), columns.ahead(inspection)
        check_enough_rows(inspection.name, rows, steps)
        inspection, rows, X, metering = request[Meters].for_backtest(
            inspection, rows, X, steps, known_ahead, test_share
        )
    stages = metering.stages if metering else None
    seen, X = stages.applied(rows, X) if stages else (rows, X)
    task = Task(
        seen,
        X,
        int(steps),
        known_ahead=known_ahead,
        test_share=test_share,
        origins=origins,
        folds=folds,
        rank_by=rank_by,
    )
    limits = request[Watched].limits(inspection or Inspection("the frame", rows, ()), list(rows))
    rescored = partial(as_metered, stages=stages, energy=rows) if stages else None
    placement = Placement(device, workers, scheduler, gpu_slots)
    result = run_backtest(task, candidates, placement, store, name, rescored)
    if inspection:
        warn_about(inspection)
    if named and named.keys() <= result.failures.keys():
        raise PluginError(f"{(first := next(iter(named)))} failed: {result.failures[first]}")
    for failed, cause in result.failures.items():
        warn(f"{failed} has no score: {cause}")
    if limits:
        # The naive forecast is only the yardstick, unless it is all that was asked for.
        asked = {one.label: one.with_defaults(**defaults) for one in candidates_from(named or models)}
        if best := next((label for label in result.scores.index if label in asked), None):
            result = replay(result, task, asked[best], limits, placement, (stages, rows) if stages else None)
    if command.out:
        write_text(command.out, as_csv(result.by_channel.reset_index()))
    return result


def _times(y: pd.DataFrame | pd.Series) -> pd.Index:
    index = next(iter(gridded(pd.DataFrame(y)).values())).index
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError("The rows have no times, so the horizon must be a whole number of steps.")
    return index


def _check_untrained(models: Any, registry: Registry | None) -> None:
    by_label = models if isinstance(models, Mapping) else {label_of(model): model for model in as_list(models)}
    for label, given in by_label.items():
        if is_trained(model := label if isinstance(given, Mapping) else given, "forecaster", registry):
            remedy = "To score it as it is, use rackcast.compare, or `rackcast models compare`."
            if not hasattr(model, "fit"):
                raise InputError(f"{label} is a stored version, and a backtest fits its models anew. {remedy}")
            warn(f"{label} is already fitted, but a backtest keeps only its settings and fits it anew. {remedy}")
