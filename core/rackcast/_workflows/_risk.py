"""Limits as a user names them, and the channels at risk of crossing them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from rackcast._reading import Inspection
from rackcast._wording import counted
from rackcast.errors import InputError
from rackcast.forecasting import LIKELY, WORTH_TELLING, Limits
from rackcast.series import Floats

from ._columns import select
from ._request import as_list

_MOST_TOLD = 10
_COLUMNS = ["channel", "limit", "side", "chance", "likely_by"]


@dataclass(frozen=True)
class Watched:
    """Each is a number for all channels, a mapping by name, or a list of numbers and of texts such as `"temp=27"`."""

    above: Any = None
    below: Any = None

    def limits(self, inspection: Inspection, channels: Sequence[Hashable]) -> dict[str, dict[Hashable, float]]:
        """For each side that has any, the limits by channel. One for a named channel overrides one for all."""
        sides = {side: _by_channel(given, side, inspection, channels) for side, given in vars(self).items()}
        if sides := {side: limits for side, limits in sides.items() if limits}:
            Limits.of(sides.get("above"), sides.get("below"), channels)
        return sides


def _by_channel(given: Any, side: str, inspection: Inspection, channels: Sequence[Hashable]) -> dict[Hashable, float]:
    pairs = (
        list(given.items())
        if isinstance(given, Mapping | pd.Series)
        else [_pair(item, side) for item in as_list(given)]
    )
    limits = {channel: value for name, value in pairs if name is None for channel in channels}
    return limits | {
        channel: value for name, value in pairs if name is not None for channel in select(inspection, name)
    }


def _pair(item: Any, side: str) -> tuple[str | None, Any]:
    if not isinstance(item, str):
        return None, item
    name, equals, value = item.rpartition("=")
    try:
        return name if equals else None, float(value)
    except ValueError:
        raise InputError(f"--{side} {item!r} is no limit. Write a number, as in 27, or COL=NUMBER.") from None


def risks(limits: Mapping[str, Mapping[Hashable, float]], by_side: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """A row for each limit, the soonest and then the likeliest first, from the chances of crossing on each side."""
    rows = []
    for side, by_channel in limits.items():
        for channel, chances in by_side[side].items():
            likely = chances.index[chances > LIKELY]
            rows.append((channel, by_channel[channel], side, chances.iloc[-1], likely.min()))
    table = pd.DataFrame(rows, columns=_COLUMNS)
    return table.sort_values(["likely_by", "chance"], ascending=[True, False], kind="stable", ignore_index=True)


def crossing(paths: pd.DataFrame, limits: Mapping[str, Mapping[Hashable, float]]) -> pd.DataFrame:
    """What `predict_crossing` gives, from paths of one series that are drawn already."""
    both = Limits.of(limits.get("above"), limits.get("below"), list(paths))
    return pd.DataFrame(both.chances(as_array(paths)), paths.loc[0].index, paths.columns).loc[:, both.apply]


def as_array(paths: pd.DataFrame) -> Floats:
    """Paths x steps x channels."""
    values: Floats = paths.to_numpy().reshape(paths.index.levshape[0], -1, paths.shape[1])
    return values


def told(at_risk: pd.DataFrame, history: pd.DataFrame, end: pd.Timestamp) -> list[str]:
    """A sentence for each of the channels most at risk."""
    worrying = at_risk[at_risk["chance"] >= WORTH_TELLING]
    if worrying.empty:
        return [f"No channel has as much as a 5 % chance of crossing its limit by {end}."] if len(at_risk) else []
    lines = []
    for risk in worrying[:_MOST_TOLD].itertuples():
        last = history[risk.channel].dropna().iloc[-1:]
        beyond = (last > risk.limit if risk.side == "above" else last < risk.limit).any()
        chance = "over 99" if risk.chance > 0.99 else f"{100 * risk.chance:.0f}"
        line = (
            f"{risk.channel} is already {risk.side} {risk.limit:g}, and will be again"
            if beyond
            else f"{risk.channel} will go {risk.side} {risk.limit:g}"
        )
        soon = "" if pd.isna(risk.likely_by) else f"; more likely than not by {risk.likely_by}"
        lines.append(f"At risk: {line} by {end} with a chance of {chance} %{soon}.")
    more = len(worrying) - _MOST_TOLD
    return lines + [f"{counted(more, 'more limit')} may be crossed; --json lists all."] * (more > 0)
