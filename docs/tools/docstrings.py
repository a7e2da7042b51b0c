"""Turns docstrings, in the numpy or the Google style, into Markdown that reads well as a plain file."""

import inspect
import re
import textwrap
from collections.abc import Iterable, Sequence

_HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}\n|^(Args|Attributes|Returns|Raises|Examples):\n", re.MULTILINE)
_ENTRY = re.compile(r"^(\S.*)\n((?:(?: +.*)?\n)*)", re.MULTILINE)
_TABLES = {"Args": "Argument", "Parameters": "Argument", "Attributes": "Attribute"}


def sections(thing: object) -> dict[str, str]:
    """The text under each heading. What comes before the first is under ""."""
    parts = _HEADING.split(inspect.cleandoc(thing.__doc__ or "") + "\n")
    found = {"": parts[0]} | {numpy or google: text for numpy, google, text in zip(*[iter(parts[1:])] * 3, strict=True)}
    return {heading: textwrap.dedent(text).strip() for heading, text in found.items()}


def entries(section: str) -> dict[str, str]:
    """The description of each entry, by its name or names."""
    found = {}
    for first, rest in _ENTRY.findall(f"{section}\n"):
        names, space, after = re.match(r"([^:]*?)(?:( ?):(.*))?$", first).groups("")
        found[names] = " ".join((rest if space else f"{after} {rest}").split())  # "name : type" is numpy's style
    return found


def as_markdown(thing: object, leaving_out: Sequence[str] = ()) -> list[str]:
    paragraphs = []
    for heading, text in sections(thing).items():
        if heading in leaving_out or not text:
            continue
        if heading in _TABLES:
            rows = [(codes(names.split(", ")), meaning) for names, meaning in entries(text).items() if meaning]
            paragraphs.append(table([_TABLES[heading], "Meaning"], rows))
        else:
            text = re.sub(r"^>>> .*(?:\n.+)*", r"```pycon\n\g<0>\n```", text, flags=re.MULTILINE)
            paragraphs.append(text if heading in ("", "Examples") else f"**{heading}:** {text}")
    return paragraphs


def codes(names: Iterable[object]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Columns that are empty throughout are left out."""
    kept = [column for column in range(len(header)) if any(row[column] for row in rows)]
    lines = [header, ["---"] * len(header), *rows] if rows else []
    return "\n".join("| " + " | ".join(line[column].replace("|", r"\|") for column in kept) + " |" for line in lines)
