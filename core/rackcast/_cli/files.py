"""The files that commands write: checked before any work, and replaced whole or not at all."""

import csv
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rackcast.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_outputs(outputs: Sequence[Path | None], inputs: Sequence[str] = ()) -> None:
    taken = {Path(name).resolve() for name in inputs}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(f"{path}: it is also an input or another output, and would be lost. Name another file.")
        taken.add(path.resolve())
        if path.is_dir():
            raise InputError(f"{path}: it is a folder. Name a file in it.")
        if not path.parent.is_dir():
            raise InputError(f"{path}: the folder {path.parent} does not exist. Create it, or name another.")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"{path}: there is no permission to write it. Name another file.")


def write_text(path: Path, text: str) -> None:
    if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
        path.write_text(text, "utf-8", "backslashreplace", newline="")
        return
    path = path.resolve()
    partial = path.with_name(f".rackcast-{os.getpid()}.partial")
    try:
        partial.write_text(text, "utf-8", "backslashreplace", newline="")
        partial.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: it cannot be written ({error.strerror}). Free some space, or name another."
        ) from None
    finally:
        partial.unlink(missing_ok=True)


def wrote(*paths: Path | None) -> list[str]:
    """The sentence that names the files written, if there are any."""
    names = [str(path) for path in paths if path]
    return [f"Wrote {' and '.join(names)}."] if names else []


def as_csv(frame: "pd.DataFrame") -> str:
    """The columns as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text_columns = {name: column.map(_inert) for name, column in frame.items() if column.dtype.kind == "O"}
    safe = frame.copy(deep=False)
    for name, column in text_columns.items():
        safe[name] = column
    # Spreadsheets of many countries split at semicolons and tabs, so a name with one must be quoted too.
    names = [*map(str, frame.columns), *(str(cell) for column in text_columns.values() for cell in column.unique())]
    quoting = csv.QUOTE_NONNUMERIC if any(";" in name or "\t" in name for name in names) else csv.QUOTE_MINIMAL
    text: str = safe.to_csv(index=False, header=[_inert(name) for name in frame], lineterminator="\n", quoting=quoting)
    return text


def _inert(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell
