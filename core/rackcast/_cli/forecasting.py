"""`rackcast demo`, `inspect`, `forecast`, `backtest`, `tune` and `pretrain`."""

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import rackcast

from . import terminal
from .options import (
    HORIZON_HELP,
    Columns,
    Common,
    Device,
    Files,
    Guarding,
    Limit,
    Meters,
    Name,
    Outputs,
    RankBy,
    Reading,
    Running,
    Seed,
    Settings,
    TrustPickle,
    command,
)

app = typer.Typer()


@dataclass(frozen=True)
class Demo:
    budget: Annotated[str, Option(help="Time for choosing and training.")] = "40s"
    seed: Seed = 0


@command(app, Demo, Running)
def demo(
    common: Common,
    out: Annotated[Path, Option(metavar="FOLDER", help="Where the data, forecast and report go.")] = Path(
        "rackcast-demo"
    ),
    **options: Any,
) -> None:
    """Forecast the cabinet temperatures of a simulated data hall."""
    terminal.note(f"Simulating two weeks of a data hall in {out / 'simulated-hall.csv'}.")
    common.show(rackcast.demo(out, registry=common.open_registry(), **options))


@command(app, Reading, Meters)
def inspect(
    files: Files,
    common: Common,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the cleaned table as CSV.")] = None,
    **options: Any,
) -> None:
    """Show how files are read, and what was repaired."""
    common.show(rackcast.inspect(files, out=out, registry=common.registry, **options))


@dataclass(frozen=True)
class Forecast:
    horizon: Annotated[str | None, Option(help=HORIZON_HELP)] = None
    model: Annotated[str, Option(metavar="NAME|REF", help="A forecaster, or a stored one such as hall-a@champion.")] = (
        "auto"
    )
    settings: Settings = None
    budget: Annotated[str, Option(help="Time for choosing and training.")] = "60s"
    work: Annotated[
        str | None,
        Option(metavar="TIME", help="A budget in seconds of work, the same on any machine."),
    ] = None
    max_latency: Annotated[str | None, Option(metavar="TIME", help="The most for one forecast, such as 50ms.")] = None
    name: Name = None
    seed: Seed = 0
    trust_pickle: TrustPickle = False


@command(app, Forecast, Columns, Guarding, Outputs, Reading, Meters, Running)
def forecast(files: Files, common: Common, **options: Any) -> None:
    """Choose a model by backtest, register it, and forecast with it."""
    _deliver(rackcast.forecast(files, registry=common.open_registry(), **options), common)


@dataclass(frozen=True)
class Backtest:
    horizon: Annotated[str, Option(help=HORIZON_HELP)]
    model: Annotated[list[str] | None, Option(metavar="NAME", help="A forecaster; by default all. Repeatable.")] = None
    settings: Settings = None
    budget: Annotated[str, Option(help="Training time for each fit.")] = "20s"
    origins: Annotated[int, Option(min=1, help="The most origins to forecast from.")] = 200
    rank_by: RankBy = "mae"
    folds: Annotated[int, Option(min=1, help="Refit this many times over the test period.")] = 1
    above: Limit = None
    below: Limit = None
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the scores of each model and channel as CSV.")] = (
        None
    )
    name: Name = None
    seed: Seed = 0


@command(app, Backtest, Columns, Guarding, Reading, Meters, Running)
def backtest(files: Files, common: Common, **options: Any) -> None:
    """Score forecasters on the newest fifth of the rows, beside the naive forecast."""
    common.show(rackcast.backtest(files, registry=common.open_registry(), **options))


@dataclass(frozen=True)
class Tune:
    horizon: Annotated[str, Option(help=HORIZON_HELP)]
    model: Annotated[str, Option(metavar="NAME", help="A forecaster that declares a search space.")]
    tuner: Annotated[str, Option(metavar="NAME", help="The search method.")] = "nioa"
    trials: Annotated[int, Option(min=1, help="How many trials the study holds in the end.")] = 42
    study: Annotated[str | None, Option(metavar="NAME", help="The study to begin or resume.")] = None
    trial_time: Annotated[str, Option(help="Training time for each trial.")] = "60s"
    data_fraction: Annotated[float, Option(help="Fit each trial on this newest share of the training rows.")] = 1.0
    prune: Annotated[bool, Option(help="Stop trials that fall behind.")] = True
    settings: Settings = None
    name: Name = None
    seed: Seed = 0


@command(app, Tune, Columns, Guarding, Outputs, Reading, Meters, Running)
def tune(files: Files, common: Common, **options: Any) -> None:
    """Search a model's settings, then refit and register the best.

    Run the same command again to resume a study that was stopped.
    """
    _deliver(rackcast.tune(files, registry=common.open_registry(), **options), common)


@dataclass(frozen=True)
class Pretrain:
    model: Annotated[str, Option(metavar="NAME", help="The forecaster whose backbone to train.")] = "plag-llama"
    settings: Settings = None
    device: Device = "auto"
    seed: Seed = 0


@command(app, Pretrain, Reading)
def pretrain(
    out: Annotated[Path, Option(metavar="FOLDER", help="Where the backbone goes.")],
    common: Common,
    files: Annotated[
        list[str] | None, Argument(metavar="[FILE...]", help="Files or folders, each read on its own.")
    ] = None,
    **options: Any,
) -> None:
    """Train a new backbone, on simulated series and on any files given. Run it again to resume."""
    rackcast.pretrain(out, files or [], **options)
    usage = f"--model {options['model']} --set {shlex.quote(f'backbone={out}')}"
    common.show(f"The backbone is ready. Use it with: {usage}", {"model": options["model"], "backbone": out})


def _deliver(result: "rackcast.ForecastResult", common: Common) -> None:
    if common.json or result.outputs.out:
        common.show(result)
    else:
        terminal.say(result.to_csv().removesuffix("\n"))
        terminal.note(str(result))
