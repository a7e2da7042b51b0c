"""What a detector found: as tables, in words, as plain values and as a report."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rackcast._reading import Inspection
from rackcast._wording import counted
from rackcast.base import frame_as_text
from rackcast.detection import AutoDetector, Detection, Detector
from rackcast_registry import Version

from ._outputs import wrote
from ._request import File

_MOST_EVENTS_SHOWN = 20
_ALWAYS_SHOWN = ("silent", "stuck", "new normal")
_COLUMNS_SHOWN = ["event", "start", "end", "rows", "severity", "kind", "summary"]
_METRIC_NAMES = {"average_precision": "average precision", "vus_pr": "VUS-PR", "roc_auc": "ROC AUC", "f1": "F1"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DetectionResult:
    """What `rackcast.detect` gives. Printing it shows what the command would say.

    Attributes:
        model: The fitted detector.
        version: Where it is in the registry; None if it is in none.
        warnings: Each `RackcastWarning` that was given on the way.
        remarks: What was set aside or cleaned.
        detection: The scores, alarms and blame.
        seen: How many of the first rows the detector was trained on.
    """

    model: Detector
    version: Version | None
    warnings: list[str]
    remarks: list[str]
    detection: Detection
    seen: int
    inspection: Inspection
    labels: pd.Series | None
    trained: bool
    written: list[File] = field(default_factory=list)

    def __repr__(self) -> str:
        events, lines = self.events, self.summary
        # A sensor that is out has no severity to speak of, and must not be crowded out.
        order = events["severity"].mask(events["kind"].isin(_ALWAYS_SHOWN), np.inf)
        worst = events.loc[order.nlargest(_MOST_EVENTS_SHOWN).index.sort_values(), _COLUMNS_SHOWN]
        if len(worst) < len(events):
            lines.insert(1, f"The {len(worst)} most severe are shown; --events FILE writes all.")
        tables = [frame_as_text(table) for table in (worst, self._metric_table) if len(table)]
        return "\n\n".join([*tables, "\n".join([*lines, *wrote(self.written)])])

    @cached_property
    def _events(self) -> pd.DataFrame:
        events = self.detection.events()
        return events.set_axis(pd.RangeIndex(1, len(events) + 1, name="event")).reset_index()

    @property
    def events(self) -> pd.DataFrame:
        """A row for each event, as in events.csv."""
        return self._events.assign(channels=[", ".join(map(str, named)) for named in self._events["channels"]])

    @property
    def table(self) -> pd.DataFrame:
        """The score of each row, as `--out` writes it."""
        found, times = self.detection, self.detection.blame.index
        numbers = pd.Series(pd.NA, times, dtype="Int64")
        # Where events overlap, as a spike does with a silent sensor, a row belongs to the shorter.
        for event in self._events.sort_values("rows", ascending=False, kind="stable").itertuples():
            if event.kind != "new normal":
                numbers.loc[event.start : event.end] = event.event
        columns = {
            "score": found.scores,
            "alarm": found.alarms.astype(int),
            "severity": found.severity,
            "event": numbers,
            "channel": found.blame.abs().idxmax(axis=1).where(found.alarms),
        }
        return pd.DataFrame(columns)[found.read].rename_axis("time").reset_index()

    @cached_property
    def metrics(self) -> pd.DataFrame | None:
        """Against the labels, and only on rows that the detector was not trained on."""
        unseen = self.detection[self.seen :]
        return None if self.labels is None or not unseen.read.any() else unseen.evaluate(self.labels.iloc[self.seen :])

    @property
    def _metric_table(self) -> pd.DataFrame:
        return pd.DataFrame() if self.metrics is None else self.metrics.rename(index=_METRIC_NAMES).reset_index()

    @property
    def summary(self) -> list[str]:
        """In sentences: what was found, and with which detector."""
        alarms, rows, version = int(self.detection.alarms.sum()), int(self.detection.read.sum()), self.version
        lines = [
            f"{counted(len(self._events), 'event')} in {counted(rows, 'row')} of "
            f"{counted(len(self.model.channels_), 'channel')}. {_percent(alarms / rows)} of the rows are alarms; "
            f"in normal operation, expect up to {_percent(self.model.false_alarm_rate)}."
        ]
        if len(self._events):
            lines.append("Severity is 1 at the threshold, and 0 for a typical row.")
        if (self._events["kind"] == "new normal").any():
            lines.append(
                f"A change becomes normal once it has lasted {counted(self.model.new_normal_rows_, 'row')}. "
                "To wait longer, pass --set new_normal_after=3d."
            )
        if self.seen:
            lines.append(
                f"Normal was learnt from the rows up to {self.detection.blame.index[self.seen - 1]}, so a long fault "
                "before then may be missed. To learn from another file, pass --train."
            )
        if self.metrics is not None:
            tested = "the later rows" if self.seen else "all rows"
            undefined = ", which lack either faults or normal rows" if np.isnan(self.metrics.iat[0, 0]) else ""
            lines.append(f"The metrics are of {tested}{undefined}, point by point and without adjustment.")
        elif self.labels is not None:
            lines.append("There are no metrics, since no row follows those that the detector learnt from.")
        if weights := self.model.weights_ if isinstance(self.model, AutoDetector) else None:
            lines.append(f"Combined: {', '.join(f'{name} {_percent(share)}' for name, share in weights.items())}.")
        lines += self.model.remarks_
        if version is None:
            return [*lines, "The detector is in no registry."]
        if self.trained:
            return [*lines, f"Registered as {version.label}. To score new rows with it: --model {version.ref}"]
        return [*lines, f"Scored with {version.label}, a stored {version.plugin} detector."]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        version = self.version
        return {
            "name": version and version.name,
            "version": version and version.number,
            "aliases": version.aliases if version else (),
            "model": version.plugin if version else type(self.model).__name__,
            "channels": self.model.channels_,
            "false_alarm_rate": self.model.false_alarm_rate,
            "threshold": self.detection.threshold,
            "rows": self.detection.read.sum(),
            "training_rows": self.detection.read.iloc[: self.seen].sum(),
            "alarms": self.detection.alarms.sum(),
            "events": self._events,
            "metrics": None if self.metrics is None else self.metrics.to_dict("index"),
            "warnings": self.warnings,
        }

    def to_html(self) -> str:
        """The report, as one page that needs no other file."""
        from rackcast._report import DetectionReport  # matplotlib is slow to import

        return DetectionReport(
            title=f"Anomalies in {Path(self.inspection.name).name}",
            summary=self.summary,
            readings=self.inspection.frame,
            detection=self.detection,
            events=self._events,
            event_table=self.events,
            metrics=self._metric_table,
            labels=self.labels,
            seen=self.seen,
            notes=self.inspection.notes,
            model=self.model,
        ).html()


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g} %"
