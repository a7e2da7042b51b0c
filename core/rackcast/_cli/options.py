"""Options that several commands share, in groups."""

import ast
import contextlib
import dataclasses
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer
from typer import Argument, Option

import rackcast
from rackcast.base import quiet
from rackcast.counters import Unit
from rackcast.errors import InputError

from . import terminal

Command = TypeVar("Command", bound=Callable[..., None])

Files = Annotated[
    list[str], Argument(metavar="FILE...", help="Files, folders or URLs to join on time; - for standard input.")
]
Device = Annotated[str, Option(help="auto, cpu, or a GPU such as cuda:0.")]
TrustPickle = Annotated[bool, Option("--trust-pickle", help="Load a stored model that can run code.")]
Seed = Annotated[int, Option(help="Random seed.")]
Settings = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="A setting of the model. Repeatable.")]
Name = Annotated[str | None, Option(help="The model's name in the registry; by default the file's.")]
Report = Annotated[Path | None, Option(metavar="FILE", help="Write a self-contained HTML report.")]
RankBy = Annotated[str, Option(metavar="MEASURE", help="What ranks: mae, rmse, smape, mase, pinball or coverage.")]
Limit = Annotated[list[str] | None, Option(metavar="[COL=]N", help="A limit whose crossing to foresee. Repeatable.")]
HORIZON_HELP = "How far to forecast: steps (24) or a duration (6h)."


@dataclass(frozen=True)
class Common:
    registry: Annotated[
        str | None, Option(metavar="URL", help="Database URL or SQLite file; else $RACKCAST_REGISTRY.")
    ] = None
    json: Annotated[bool, Option("--json", help="Print the result as JSON.")] = False
    quiet: Annotated[bool, Option("--quiet", "-q", help="Show no progress, notes or warnings.")] = False

    def open_registry(self) -> "rackcast.Registry":
        return rackcast.Registry(self.registry)

    def show(self, text: object, facts: object = None) -> None:
        """Print a text or a result, or with --json its facts."""
        if self.json:
            terminal.print_json(text.to_dict() if hasattr(text, "to_dict") else facts)
        else:
            terminal.say(text)


@dataclass(frozen=True)
class Reading:
    time: Annotated[str | None, Option(metavar="COL", help="The time column.")] = None
    id: Annotated[list[str] | None, Option(metavar="COL", help="A column that tells series apart. Repeatable.")] = None
    freq: Annotated[str | None, Option(metavar="STEP", help="The step of the grid, such as 5min.")] = None
    tz: Annotated[str | None, Option(metavar="ZONE", help="The time zone, such as Europe/Berlin.")] = None
    dayfirst: Annotated[bool | None, Option(help="Whether 03/04 is 3 April.", show_default=False)] = None
    decimal: Annotated[str | None, Option(metavar="MARK", help="The decimal mark: . or ,")] = None
    encoding: Annotated[str | None, Option(metavar="NAME", help="The code page, such as cp1250.")] = None
    missing: Annotated[
        list[float] | None, Option(metavar="NUMBER", help="A number that means no reading. Repeatable.")
    ] = None
    sheet: Annotated[str | None, Option(metavar="NAME", help="The worksheet to read.")] = None
    format: Annotated[str | None, Option(metavar="NAME", help="A format from `rackcast plugins list`.")] = None
    no_id: Annotated[bool, Option("--no-id", help="The rows are one series, whatever they look like.")] = False
    hold: Annotated[bool, Option("--hold", help="Hold each reading until the next, for logs of changes.")] = False
    hold_for: Annotated[str | None, Option(metavar="DURATION", help="Hold each reading, for at most this long.")] = None
    query: Annotated[list[str] | None, Option(metavar="TEXT", help="What to ask of a URL. Repeatable.")] = None
    since: Annotated[str | None, Option(metavar="WHEN", help="Where a URL's rows begin: 14d, or a time.")] = None
    until: Annotated[str | None, Option(metavar="WHEN", help="Where they end; by default now.")] = None
    credentials: Annotated[str | None, Option(metavar="FILE", help="A TOML file of a URL's credentials.")] = None
    timeout: Annotated[str | None, Option(metavar="DURATION", help="For each request; by default 30s.")] = None


def _as_reading_keywords(values: dict[str, Any]) -> None:
    """`--no-id` is `id=[]`, and `--hold-for 6h` is `hold="6h"`."""
    if (no_id := values.pop("no_id")) and values["id"]:
        raise InputError("--id and --no-id contradict each other. Pass one of them.")
    values |= {"id": [] if no_id else values["id"] or None, "hold": values.pop("hold_for") or values["hold"]}


@dataclass(frozen=True)
class Running:
    device: Annotated[str, Option(help="auto, cpu, or GPUs such as cuda:0,cuda:1.")] = "auto"
    workers: Annotated[int | None, Option(min=1, help="Jobs at once; by default one per GPU slot, or one.")] = None
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run the jobs on this Dask scheduler.")] = None
    gpu_slots: Annotated[int, Option(min=1, help="Jobs that may share one GPU.")] = 1


@dataclass(frozen=True)
class Columns:
    target: Annotated[
        list[str] | None, Option(metavar="COL", help="A channel to forecast; by default all. Repeatable.")
    ] = None
    covariate: Annotated[list[str] | None, Option(metavar="COL", help="A channel to learn from only. Repeatable.")] = (
        None
    )
    known_ahead: Annotated[
        list[str] | None, Option(metavar="COL", help="A covariate whose future rows are in the file. Repeatable.")
    ] = None


@dataclass(frozen=True)
class Guarding:
    holidays: Annotated[
        str | None, Option(metavar="COUNTRY", help="Learn the effect of public holidays, as in DE or DE-BY.")
    ] = None
    guard: Annotated[bool, Option(help="Set wild readings aside; --no-guard where spikes are the signal.")] = True


@dataclass(frozen=True)
class Outputs:
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the forecast here, and not to standard output.")] = (
        None
    )
    report: Report = None
    coverage: Annotated[float, Option(help="The share of readings that the bands should hold.")] = 0.9
    above: Limit = None
    below: Limit = None
    rank_by: RankBy = "mae"


@dataclass(frozen=True)
class Meters:
    counter: Annotated[
        list[str] | None, Option(metavar="COL", help="A cumulative meter, to be read as energy used. Repeatable.")
    ] = None
    energy_window: Annotated[
        str | None, Option(metavar="DURATION", help="The time that each energy covers; by default one step.")
    ] = None
    max_power: Annotated[
        str | None, Option(metavar="POWER", help="The most that a meter can count, such as 1.2kW; else estimated.")
    ] = None
    meter_unit: Annotated[Unit | None, Option(help="What the meters count; by default as their names say.")] = None
    carbon_intensity: Annotated[
        float | None, Option(metavar="KG_PER_KWH", help="Also give the forecast in kg CO2.")
    ] = None
    cap_quantile: Annotated[
        float | None, Option(metavar="SHARE", help="Cap the energy that models see at this quantile, such as 0.995.")
    ] = None
    log1p: Annotated[bool, Option("--log1p", help="Let models see the logarithm of the energy.")] = False
    outlier_z: Annotated[
        float | None, Option(metavar="Z", help="Mask covariates this many standard deviations from their mean.")
    ] = None


def command(app: typer.Typer, *groups: Any, name: str | None = None) -> Callable[[Command], Command]:
    """Register a command. It gets the options of `Common` as `common`, and those of its groups as `**options`.

    A group is a dataclass whose fields are options, named as the workflow's keywords are.
    """

    def register(function: Command) -> Command:
        parameters = [
            parameter.replace(kind=parameter.KEYWORD_ONLY)
            for source in (function, *groups, Common)
            for parameter in inspect.signature(source).parameters.values()
            if parameter.name not in ("common", "options")
        ]

        def run(**values: Any) -> None:
            common = Common(**{field.name: values.pop(field.name) for field in dataclasses.fields(Common)})
            if "settings" in values:
                values["settings"] = parse_settings(values["settings"])
            if Reading in groups:
                _as_reading_keywords(values)
            with quiet() if common.quiet else contextlib.nullcontext():
                function(common=common, **values)

        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        app.command(name or function.__name__, help=inspect.getdoc(function))(run)
        return function

    return register


def parse_settings(pairs: list[str] | None) -> dict[str, Any]:
    """`KEY=VALUE` pairs. A value is a number, list or other literal where it reads as one, and text otherwise."""
    settings = {}
    for pair in pairs or []:
        key, equals, text = pair.partition("=")
        if not equals or not key:
            raise InputError(f"--set {pair!r} names no value. Write KEY=VALUE, as in --set context_length=96.")
        try:
            settings[key] = ast.literal_eval(text.capitalize() if text.lower() in ("true", "false", "none") else text)
        except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            settings[key] = text
    return settings
