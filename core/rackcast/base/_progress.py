"""Progress bars, on standard error and only where a person is watching."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from rackcast._context import holding

from ._quiet import is_quiet

_display: ContextVar[Progress | None] = ContextVar("display", default=None)


@contextmanager
def progress(title: str) -> Iterator[Callable[[float, str], None]]:
    """Show a bar, below any that are open. Yields a function of the fraction done and a short note."""
    with _shared_display() as display:
        task = display.add_task(title, total=1.0, note="")
        try:
            yield lambda done, note: display.update(task, completed=done, note=note)
        finally:
            display.remove_task(task)


@contextmanager
def _shared_display() -> Iterator[Progress]:
    if (display := _display.get()) is not None:
        yield display
        return
    console = Console(stderr=True)
    display = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[note]}", markup=False),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=is_quiet() or not (console.is_terminal or console.is_jupyter),
    )
    with holding(_display, display), display:
        yield display
