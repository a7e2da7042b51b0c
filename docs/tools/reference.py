"""Writes the pages in docs/reference from the code."""

import dataclasses
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, get_args

import typer

import rackcast
from docstrings import as_markdown, codes, entries, sections, table
from rackcast._cli import options
from rackcast._cli.app import app
from rackcast.plugins import Choice, Float, Int, Listing, installed

DOCS = Path(__file__).resolve().parents[1]
_NOTICE = "<!-- Written by docs/tools/reference.py. Change the code, and run `make reference`. -->"
_MODEL_KINDS = ("forecaster", "detector", "regressor", "tuner", "adapter", "backbone")
_SETTINGS = ("Parameters", "Other Parameters")
_UNDOCUMENTED = {
    "Floats": "The type of a NumPy array of floats.",
    "Ints": "The type of a NumPy array of integers.",
    "hookimpl": "The decorator that marks a function as one of a plugin's [hooks](../hooks.md).",
}
_OPTION_GROUPS = {
    title: [field.name for field in dataclasses.fields(group)]
    for title, group in [
        ("Columns", options.Columns),
        ("Guard and holidays", options.Guarding),
        ("Outputs and limits", options.Outputs),
        ("Reading", options.Reading),
        ("Meters", options.Meters),
        ("Devices", options.Running),
        ("Every command", options.Common),
    ]
}


def pages() -> dict[Path, str]:
    writers = {"commands": _commands, "models": _models, "python": _python}
    return {
        DOCS / f"reference/{name}.md": "\n\n".join(filter(None, [_NOTICE, *write()])) + "\n"
        for name, write in writers.items()
    }


def _link(title: str, page: str = "") -> str:
    return f"[{title}]({page}#{re.sub(r'[^a-z0-9_ -]', '', title.lower()).replace(' ', '-')})"


def _commands() -> Iterator[str]:
    yield "# Commands"
    yield (
        "Results go to standard output, and progress and warnings to standard error. A command exits with 0 on\n"
        "success, with 2 and one message for bad input, and with 1 otherwise. `RACKCAST_DEBUG=1` adds a traceback."
    )
    commands, shared = dict(_leaves(typer.main.get_command(app), "rackcast")), {}
    yield table(["Command", "Does"], [(_link(name), command.help.split("\n")[0]) for name, command in commands.items()])
    for name, command in commands.items():
        parameters = {parameter.name: parameter for parameter in command.params}
        arguments = [_argument(one) for one in command.params if one.param_type_name == "argument"]
        groups = [title for title, fields in _OPTION_GROUPS.items() if {*fields} <= {*parameters}]
        for title in groups:
            shared[title] = [parameters.pop(field) for field in _OPTION_GROUPS[title]]
        yield from [f"## {name}", command.help, f"```text\n{' '.join([name, *arguments])} [OPTIONS]\n```"]
        yield _option_table(list(parameters.values()))
        yield f"Shared options: {', '.join(map(_link, groups))}."
    yield "## Shared options"
    for title in _OPTION_GROUPS:
        yield from [f"### {title}", _option_table(shared[title])]


def _leaves(command: Any, name: str) -> Iterator[tuple[str, Any]]:
    if not hasattr(command, "commands"):
        yield name, command
    for word, inner in getattr(command, "commands", {}).items():
        yield from _leaves(inner, f"{name} {word}")


def _argument(parameter: Any) -> str:
    return parameter.metavar or (parameter.name.upper() if parameter.required else f"[{parameter.name.upper()}]")


def _option_table(parameters: list[Any]) -> str:
    rows = []
    for one in parameters:
        if one.param_type_name == "argument":
            rows.append((codes([_argument(one)]), "", one.help or ""))
            continue
        choices = [choice for choice in get_args(one.type_descriptor.annotation) if isinstance(choice, str)]
        value = "" if one.is_flag else f" {one.metavar or '|'.join(choices) or one.name.upper()}"
        is_plain = one.default is None or one.is_flag
        default = "required" if one.required else "" if is_plain else codes([one.default])
        rows.append((codes(flag + value for flag in [*one.opts, *one.secondary_opts]), default, one.help or ""))
    return table(["Option", "Default", "Meaning"], rows)


def _built_in_models() -> list[Listing]:
    listings = [listing for listing in installed().listings if listing.distribution == "rackcast"]
    return sorted(
        (listing for listing in listings if listing.kind in _MODEL_KINDS),
        key=lambda listing: (_MODEL_KINDS.index(listing.kind), listing.name),
    )


def _title(model: Listing) -> str:
    return f"{model.kind.capitalize()} `{model.name}`"


def _models() -> Iterator[str]:
    yield "# Models and their settings"
    yield (
        'Give a setting as `--set max_steps=100`, or in Python as in `rackcast.forecaster("drnn", max_steps=100)`.\n'
        '"Tuned over" is the range that [`rackcast tune`](../tuning.md) searches.'
    )
    models, bases = _built_in_models(), {}
    yield table(["Model", "What it is"], [(_link(_title(model)), model.spec.summary) for model in models])
    for model in models:
        yield from _model(model, bases)
    yield "## Shared settings"
    for base in bases:
        yield from [f"### Of every `{base.__name__}`", _setting_table(_described(base), _defaults(base), {})]


def _model(model: Listing, bases: dict[type, None]) -> Iterator[str]:
    """Settings from core's base classes are only linked, and those classes are added to `bases`."""
    (facts,), cls = rackcast.list_plugins(model.kind, name=model.name), model.load()
    defaults, space = facts["settings"], {name: _range(values) for name, values in model.spec.search_space.items()}
    described_in = {name: base for base in reversed(cls.__mro__) for name in _described(base) if name in defaults}
    shared = {name: base for name, base in described_in.items() if base is not cls and _is_public_base(base)}
    meanings = entries(sections(cls).get("Other Parameters", ""))
    meanings |= {name: _described(base)[name] for name, base in described_in.items()}
    differing = [name for name in shared if name in space or defaults[name] != _defaults(shared[name]).get(name)]
    bases |= (inherited := dict.fromkeys(shared.values()))

    yield f"## {_title(model)}"
    yield re.sub(r"\s+See [^.]*(\.\w[^.]*)* for the other settings\.", "", sections(cls)[""])
    yield f"After {facts['citation'].rstrip('.')}." if facts["citation"] else ""
    shown = [*(name for name in defaults if name not in shared), *differing]
    yield _setting_table({name: meanings.get(name, "") for name in shown}, defaults, space)
    links = ", ".join(_link(f"Of every `{base.__name__}`").replace("Of every ", "") for base in inherited)
    yield f"It also has the settings of {links}." if links else ""
    for preset, settings in getattr(cls, "presets", {}).items():
        yield f'`preset="{preset}"` sets {codes(f"{name}={value!r}" for name, value in settings.items())}.'


def _is_public_base(cls: type) -> bool:
    package = ".".join(cls.__module__.split(".")[:2])
    return package.startswith("rackcast.") and cls.__name__ in getattr(importlib.import_module(package), "__all__", ())


def _described(cls: type) -> dict[str, str]:
    found = sections(cls) if cls.__module__.startswith("rackcast") else {}
    given = entries(found.get("Parameters") or found.get("Args", ""))
    return {name: meaning for names, meaning in given.items() for name in names.split(", ") if meaning}


def _defaults(cls: type) -> dict[str, object]:
    declared = {name: getattr(cls, name) for name in _described(cls) if hasattr(cls, name)}
    parameters = inspect.signature(cls).parameters.values()
    return declared | {one.name: one.default for one in parameters if one.default is not one.empty}


def _range(values: Float | Int | Choice) -> str:
    if isinstance(values, Choice):
        return codes(map(repr, values.values))
    return f"{values.low:g} to {values.high:g}" + ", log scale" * values.log


def _setting_table(meanings: dict[str, str], defaults: dict[str, object], space: dict[str, str]) -> str:
    rows = [
        (codes([name]), codes([repr(defaults[name])]) if name in defaults else "", meaning, space.get(name, ""))
        for name, meaning in meanings.items()
    ]
    return table(["Setting", "Default", "Meaning", "Tuned over"], rows)


def _python() -> Iterator[str]:
    yield "# Python names"
    yield "Each of the [public names](../reference.md), with what `help()` says of it."
    modules = re.findall(r"^\| `([\w.]+)` \|", (DOCS / "reference.md").read_text("utf-8"), re.MULTILINE)
    yield ", ".join(_link(f"Module `{module}`").replace("Module ", "") for module in modules)
    models, seen = {model.load(): model for model in reversed(_built_in_models())}, {}
    for module in map(importlib.import_module, modules):
        yield from [f"## Module `{module.__name__}`", *as_markdown(module)]
        for name in sorted(module.__all__, key=str.lower):
            thing, title = getattr(module, name), f"`{module.__name__}.{name}`"
            yield f"### {title}"
            if seen.setdefault(id(thing), title) != title:
                yield f"The same as {_link(seen[id(thing)])}."
            elif inspect.isclass(thing):
                yield from _class(thing, models.get(thing))
            elif inspect.isfunction(inspect.unwrap(thing)):
                yield from [_code(_signature(name, thing)), *as_markdown(thing)]
            else:
                yield _UNDOCUMENTED.get(name) or f"The type of {codes(map(repr, get_args(thing)))}."


def _class(cls: type, model: Listing | None) -> Iterator[str]:
    has_settings = hasattr(cls, "presets") or hasattr(cls, "_has_settings")
    is_a_result = cls.__name__ in rackcast.__all__ and dataclasses.is_dataclass(cls)
    if inspect.isfunction(cls.__init__) and not has_settings and not is_a_result:
        yield _code(_signature(cls.__name__, cls))
    yield from as_markdown(cls, leaving_out=_SETTINGS if model else _SETTINGS[1:])
    yield f"For its settings, see {_link(_title(model), 'models.md')}." if model else ""
    yield table(["Member", "Does"], list(_members(cls)))


def _members(cls: type) -> Iterator[tuple[str, str]]:
    """Of the registry's members and of those with an underscore, only the ones that the manual names are promised."""
    manual = "".join(page.read_text("utf-8") for page in DOCS.glob("*.md"))
    is_registry = cls in rackcast.Registry.__mro__
    members = {
        name: member
        for base in reversed(cls.__mro__)
        if base.__module__.startswith("rackcast") and (base is cls or not _is_public_base(base))
        for name, member in vars(base).items()
    }
    for name, member in members.items():
        member = getattr(member, "__func__", member)
        is_property = isinstance(member, property | cached_property)
        is_named = re.search(rf"(`|registry\.){name}[`(]", manual)
        is_promised = is_named or not (is_registry or name.startswith("_") or name == "get_test_params")
        if (is_property or inspect.isfunction(member)) and member.__doc__ and is_promised and "__" not in name:
            arguments = entries(sections(member).get("Parameters") or sections(member).get("Args", ""))
            text = [sections(member)[""], *(f"{codes(names.split(', '))}: {one}" for names, one in arguments.items())]
            yield codes([name if is_property else _signature(name, member)]), " ".join(" ".join(text).split())


def _signature(name: str, function: Any) -> str:
    given = [one for one in inspect.signature(function).parameters.values() if one.name not in ("self", "cls")]
    return f"{name}{inspect.Signature([one.replace(annotation=one.empty) for one in given])}".replace(
        "<factory>", "..."
    )


def _code(text: str) -> str:
    return f"```python\n{textwrap.fill(text, 100, subsequent_indent='    ', break_on_hyphens=False)}\n```"


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
