"""What the experiments on the eight tasks take alike."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from tasks import TASKS, Task, load

import rackcast
from rackcast._cli.options import parse_settings
from rackcast.errors import choices_for

Model = Annotated[str, typer.Argument(help="A forecaster's name.")]
Settings = Annotated[list[str] | None, typer.Argument(metavar="[KEY=VALUE]...")]
Names = Annotated[list[str] | None, typer.Option("--task", help="Only this task. May be repeated.")]


def chosen(data: Path, names: Sequence[str] | None) -> Iterator[tuple[str, Task]]:
    for name in set(names or ()) - set(TASKS):
        raise typer.BadParameter(f"There is no task {name!r}. {choices_for(name, TASKS)}")
    return ((name, load(name, data)) for name in names or TASKS)


def built(model: str, settings: list[str] | None) -> Any:
    return rackcast.forecaster(model, **parse_settings(settings))


def geometric_mean(ratios: Iterable[float]) -> float:
    return float(np.exp(np.log(list(ratios)).mean()))
