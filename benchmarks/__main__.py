"""Reruns the published figures.

    python benchmarks                             lists the subjects
    python benchmarks forecasts --help            lists one subject's experiments
    python benchmarks forecasts accuracy DATA     runs one; docs/benchmarks.md says what DATA holds

A subject is a module of this folder that names its functions in `EXPERIMENTS`. One that has a target exits 1 on a miss.
"""

import ast
import importlib
import sys
import warnings
from pathlib import Path

import typer

from rackcast.errors import RackcastWarning


def subjects() -> dict[str, str]:
    """Each with the first line of its docstring. None is imported, since some take many seconds."""
    sources = {path.stem: path.read_text("utf-8") for path in sorted(Path(__file__).parent.glob("*.py"))}
    listed = {name: source for name, source in sources.items() if "\nEXPERIMENTS = " in source}
    return {name: (ast.get_docstring(ast.parse(source)) or "").partition("\n")[0] for name, source in listed.items()}


def main(subject: str = "", *arguments: str) -> None:
    if subject not in (known := subjects()):
        print(__doc__, *(f"{name:12} {summary}" for name, summary in known.items()), sep="\n")
        sys.exit(0 if subject in ("", "--help") else 2)
    module, app = importlib.import_module(subject), typer.Typer(add_completion=False, pretty_exceptions_enable=False)
    app.callback(help=module.__doc__, no_args_is_help=True)(lambda: None)
    for experiment in module.EXPERIMENTS:
        app.command()(experiment)
    warnings.simplefilter("ignore", RackcastWarning)
    app(list(arguments), prog_name=f"python benchmarks {subject}")


if __name__ == "__main__":
    main(*sys.argv[1:])
