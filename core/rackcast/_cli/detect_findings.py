"""Hands what a detector found to the user: on the terminal, as CSV, as a report, or as JSON."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rackcast import Inspection
from rackcast._wording import counted
from rackcast.detection import Detection, Detector
from rackcast_registry import Version

from . import terminal
from .files import as_csv, write_text, wrote
from .refs import with_aliases

_MOST_EVENTS_SHOWN = 20
_METRIC_NAMES = {"average_precision": "average precision", "vus_pr": "VUS-PR", "roc_auc": "ROC AUC", "f1": "F1"}


@dataclass(frozen=True)
class Findings:
    """A scored file, and all there is to say about it.

    Attributes:
        seen: How many of its first rows the detector was trained on.
    """

    inspection: Inspection
    detector: Detector
    version: Version
    detection: Detection
    labels: pd.Series | None
    seen: int
    trained: bool

    def deliver(self, out: Path | None, events: Path | None, report: Path | None, *, as_json: bool) -> None:
        if out:
            write_text(out, as_csv(self._score_table))
        if events:
            write_text(events, as_csv(self._event_table))
        if report:
            write_text(report, self._report())
        if as_json:
            terminal.print_json(self._facts)
            return
        worst = self._event_table.nlargest(_MOST_EVENTS_SHOWN, "severity").sort_index()
        for table in (worst, self._metric_table):
            if len(table):
                terminal.frame_table(table)
                terminal.say()
        lines = self._summary
        if len(worst) < len(self._events):
            lines.insert(1, f"The {len(worst)} most severe are shown; --events FILE writes all.")
        terminal.say("\n".join([*lines, *wrote(out, events, report)]))

    @cached_property
    def _events(self) -> pd.DataFrame:
        events = self.detection.events()
        return events.set_axis(pd.RangeIndex(1, len(events) + 1, name="event")).reset_index()

    @property
    def _event_table(self) -> pd.DataFrame:
        return self._events.assign(channels=[", ".join(map(str, named)) for named in self._events["channels"]])

    @property
    def _score_table(self) -> pd.DataFrame:
        found, times = self.detection, self.detection.blame.index
        begun = self._events["start"].searchsorted(times, side="right")
        during = begun > self._events["end"].searchsorted(times, side="left")
        columns = {
            "score": found.scores,
            "alarm": found.alarms.astype(int),
            "severity": found.severity,
            "event": pd.Series(begun, times, dtype="Int64").where(during),
            "channel": found.blame.abs().idxmax(axis=1).where(found.alarms),
        }
        return pd.DataFrame(columns)[found.read].rename_axis("time").reset_index()

    @cached_property
    def _metrics(self) -> pd.DataFrame | None:
        """Only on rows that the detector was not trained on."""
        unseen = self.detection[self.seen :]
        return None if self.labels is None or not unseen.read.any() else unseen.evaluate(self.labels.iloc[self.seen :])

    @property
    def _metric_table(self) -> pd.DataFrame:
        return pd.DataFrame() if self._metrics is None else self._metrics.rename(index=_METRIC_NAMES).reset_index()

    @property
    def _summary(self) -> list[str]:
        alarms, rows, version = int(self.detection.alarms.sum()), int(self.detection.read.sum()), self.version
        lines = [
            f"{counted(len(self._events), 'event')} in {counted(rows, 'row')} of "
            f"{counted(len(self.detector.channels_), 'channel')}. {_percent(alarms / rows)} of the rows are alarms; "
            f"in normal operation, expect up to {_percent(self.detector.false_alarm_rate)}."
        ]
        if len(self._events):
            lines.append("Severity is 1 at the threshold, and 0 for a typical row.")
        if self.seen:
            lines.append(
                f"Normal was learnt from the rows up to {self.detection.blame.index[self.seen - 1]}, so a long fault "
                "before then may be missed. To learn from another file, pass --train."
            )
        if self._metrics is not None:
            tested = "the later rows" if self.seen else "all rows"
            undefined = ", which lack either faults or normal rows" if np.isnan(self._metrics.iat[0, 0]) else ""
            lines.append(f"The metrics are of {tested}{undefined}, point by point and without adjustment.")
        elif self.labels is not None:
            lines.append("There are no metrics, since no row follows those that the detector learnt from.")
        if weights := getattr(self.detector, "weights_", None) if version.plugin == "auto" else None:
            lines.append(f"Combined: {', '.join(f'{name} {_percent(share)}' for name, share in weights.items())}.")
        ref = with_aliases(version)
        if self.trained:
            return [*lines, f"Registered as {ref}. To score new rows with it: --model {version.ref}"]
        return [*lines, f"Scored with {ref}, a stored {version.plugin} detector."]

    @property
    def _facts(self) -> dict[str, Any]:
        return {
            "name": self.version.name,
            "version": self.version.number,
            "aliases": self.version.aliases,
            "model": self.version.plugin,
            "channels": self.detector.channels_,
            "false_alarm_rate": self.detector.false_alarm_rate,
            "threshold": self.detection.threshold,
            "rows": self.detection.read.sum(),
            "training_rows": self.detection.read.iloc[: self.seen].sum(),
            "alarms": self.detection.alarms.sum(),
            "events": self._events,
            "metrics": None if self._metrics is None else self._metrics.to_dict("index"),
        }

    def _report(self) -> str:
        from rackcast._report.detection import DetectionReport  # matplotlib is slow to import

        return DetectionReport(
            title=f"Anomalies in {Path(self.inspection.name).name}",
            summary=self._summary,
            readings=self.inspection.frame,
            detection=self.detection,
            events=self._events,
            event_table=self._event_table,
            metrics=self._metric_table,
            labels=self.labels,
            seen=self.seen,
            notes=self.inspection.notes,
            model=self.detector,
        ).html()


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g} %"
