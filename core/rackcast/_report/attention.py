"""Which channels of a forecast to look at first, and why."""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from rackcast.forecasting import WORTH_TELLING
from rackcast.series import runs

_LEAST_SILENCE = 4
_FAR_DEVIATIONS = 3


def concerns(
    history: pd.DataFrame, point: pd.DataFrame, at_risk: pd.DataFrame, set_aside: pd.DataFrame, since: pd.Timestamp
) -> dict[Hashable, list[str]]:
    """The channels of the forecast `point` that call for a look, the most pressing first, each with its reasons.

    Wild readings count only from the time `since` on.
    """
    likely = at_risk["likely_by"].notna()
    verdict, is_recent = set_aside["verdict"], set_aside["time"] >= since
    by_urgency = {
        "likely to cross": at_risk.loc[likely, "channel"],
        "has just leapt": set_aside.loc[verdict == "doubted", "channel"],
        "silent": _silent(history[point.columns]),
        "level shifted": set_aside.loc[verdict == "shift", "channel"][::-1],
        "far from usual": (far := departure(history, point))[far > _FAR_DEVIATIONS].index,
        "may cross": at_risk.loc[~likely & (at_risk["chance"] >= WORTH_TELLING), "channel"],
        "wild readings": set_aside.loc[(verdict == "wild") & is_recent, "channel"],
    }
    found: dict[Hashable, list[str]] = {}
    for reason, channels in by_urgency.items():
        for channel in dict.fromkeys(channels):
            if channel in point:
                found.setdefault(channel, []).append(reason)
    return found


def departure(history: pd.DataFrame, point: pd.DataFrame) -> pd.Series:
    """How far each channel's forecast gets from its median reading, in standard deviations, the furthest first."""
    readings = history[point.columns]
    furthest = (point - readings.median()).abs().max() / readings.std().replace(0, np.nan)
    return furthest.fillna(0).sort_values(ascending=False, kind="stable")


def _silent(history: pd.DataFrame) -> Iterator[Hashable]:
    """A channel that has paused as long before, as an inverter does each night, is not silent."""
    for channel in history.columns[history.iloc[-_LEAST_SILENCE:].isna().all()]:
        starts, ends = runs(history[channel].isna().to_numpy(), 0)
        lengths = (ends - starts)[starts > 0]
        if not len(lengths) or lengths[-1] > lengths[:-1].max(initial=0):
            yield channel
