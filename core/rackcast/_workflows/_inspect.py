"""`rackcast.inspect`."""

from dataclasses import fields
from typing import Any

import pandas as pd

from rackcast._durations import spoken
from rackcast._reading import Inspection
from rackcast._storage import Registry, open_registry
from rackcast.base import frame_as_text

from ._meters import Meters
from ._outputs import as_csv, check_outputs, write_text
from ._request import File, Request, Sources, as_list


class _Account(Inspection):
    """Prints as `rackcast inspect` does."""

    def _channels(self) -> pd.DataFrame:
        channels = self.frame.agg(["count", "min", "mean", "max"]).T.rename(columns={"count": "readings"})
        channels.insert(1, "missing", len(self.frame) - channels["readings"])
        return channels.astype({"readings": int, "missing": int}).rename_axis("channel").reset_index()

    def __str__(self) -> str:
        index, notes = self.frame.index, sorted(self.notes, key=lambda note: note.warning)
        heading = f"{self.name}: {len(index):,} rows, {spoken(index.freq)} apart, from {index[0]} to {index[-1]}"
        remarks = [f"The format is {self.format}.", *("warning: " * note.warning + note.text for note in notes)]
        return "\n".join([heading, "", frame_as_text(self._channels()), "", *remarks])

    def to_dict(self) -> dict[str, Any]:
        index = self.frame.index
        return {
            "rows": len(index),
            "step": index.freqstr,
            "start": index[0],
            "end": index[-1],
            "zone": index.tz,
            "channels": self._channels(),
            "notes": [note.text for note in self.notes if not note.warning],
            "warnings": [note.text for note in self.notes if note.warning],
            "format": self.format,
        }


def inspect(
    *sources: Sources, out: File | None = None, registry: Registry | File | None = None, **options: Any
) -> _Account:
    """`read`, with an account of every decision and repair, and of gaps, stuck sensors and counters.

    Args:
        out: A file for the cleaned table, as CSV. It may not be `registry`, which is otherwise unused.
        **options: Those of `rackcast.read`, and those of `rackcast.forecast` that are about meters.
    """
    request = Request("inspect", [one for source in sources for one in as_list(source)], options, Meters)
    check_outputs([out], request.sources, open_registry(registry))
    request[Meters].check()
    inspection, energy = request.read(), {}
    if request[Meters].counter:
        metering = request[Meters].fit(inspection)
        inspection, energy = metering.noted(inspection), {"frame": metering.transformer.transform(inspection.frame)}
    account = _Account(**{field.name: getattr(inspection, field.name) for field in fields(inspection)} | energy)
    if out:
        write_text(out, as_csv(account.frame.rename(columns={"time": "time (2)"}).reset_index()))
    return account
