"""What every report shares: the templates, figures as inline images, and numbers for people."""

import base64
import datetime
import io
import warnings
from collections.abc import Sequence
from importlib import metadata
from typing import Any

import jinja2
import matplotlib
import matplotlib.dates
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from rackcast._wording import number
from rackcast.plugins import installed

INK, ACCENT, ALARM, GRID = "#3b4654", "#1668c7", "#c8372d", "#e3e7ec"

# Text stays text, so that the browser draws names in any script, and a $ in one is no formula.
_PLAIN_TEXT: Any = {"svg.fonttype": "none", "text.parse_math": False}
# By the unit of the ticks, from years to seconds. A day's number alone would look like an hour.
_DATES: Any = {
    "formats": ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S.%f"],
    "zero_formats": ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"],
    "offset_formats": ["", "%Y", "%Y", "%d %b %Y", "%d %b %Y", "%d %b %Y %H:%M"],
}


def render(template: str, *, model: object, **content: Any) -> str:
    """A page from a template that extends page.html, with the sections that plugins add about `model`."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("rackcast._report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"image": image, "number": number, "rows": _rows}
    with matplotlib.rc_context(_PLAIN_TEXT):
        return environment.get_template(template).render(
            sections=[section for part in _with_members(model) for section in installed().report_sections(part)],
            version=metadata.version("rackcast"),
            written=datetime.datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
            **content,
        )


def image(figure: Figure) -> str:
    """The figure as a data URL."""
    for text in figure.findobj(Text):
        text.set_parse_math(False)
    buffer = io.BytesIO()
    with matplotlib.rc_context(_PLAIN_TEXT), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="svg", metadata={"Creator": None, "Date": None, "Format": None, "Type": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def new_axes(*, width: float = 5.6, height: float = 2.1, times: pd.DatetimeIndex | None = None) -> tuple[Figure, Axes]:
    """A figure in the reports' style. Given `times`, its x axis shows dates in their zone."""
    figure = Figure(figsize=(width, height))
    axes = figure.add_axes((0.6 / width, 0.42 / height, 1 - 0.75 / width, 1 - 0.6 / height))
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(GRID)
    axes.tick_params(length=0, labelsize=8, colors=INK)
    axes.grid(axis="y", color=GRID)
    axes.set_axisbelow(True)
    axes.locator_params(axis="y", nbins=5)
    axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-4, 6))
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_offset_text().set_fontsize(8)
    if times is not None:
        locator = matplotlib.dates.AutoDateLocator(times.tz, minticks=3, maxticks=7)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator, times.tz, **_DATES))
    return figure, axes


def _with_members(model: object) -> list[object]:
    members = getattr(model, "members_", None)
    return [model, *(members.values() if isinstance(members, dict) else ())]


def _rows(table: pd.DataFrame) -> Sequence[Sequence[Any]]:
    """The header, then the rows. An index counts as a column unless it only numbers the rows."""
    numbered = table.index.name is None and pd.api.types.is_integer_dtype(table.index)
    shown = (
        table
        if numbered
        else table.rename_axis([name or "" for name in table.index.names]).reset_index(allow_duplicates=True)
    )
    return [list(shown.columns), *shown.itertuples(index=False, name=None)]
