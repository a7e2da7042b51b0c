"""Reads a range from any source: in pages, with retries, and in whole steps only."""

import contextlib
import datetime
import math
import re
import time
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from typing import Any

import numpy as np
import pandas as pd

from rackcast._context import holding
from rackcast._durations import as_seconds, parse_duration, spoken
from rackcast._wording import Note
from rackcast.errors import InputError, PluginError, choices_for
from rackcast.plugins import installed

from ._address import Address, shown
from ._channels import channel_name
from ._protocol import Query, Series, Source, SourceError, TemporaryError, TooMuchError, Window

_pauses_s = ContextVar("pauses_s", default=(0.5, 2.0))
"""Before each further attempt."""
_TIMEOUT = "30s"
_LAG = "30s"
"""Collectors write in batches, and VictoriaMetrics fills its newest 30 seconds with an older value."""
_MOST_HALVINGS = 8
_MOST_READINGS = 50_000_000
_MOST_PAGES = 5000
_STEPS = [pd.Timedelta(step) for step in ("15s", "1min", "5min", "15min", "1h", "6h", "24h")]
_USUAL_ROWS = 5000
_EPOCH = pd.Timestamp(0, tz="UTC")


class Feed:
    """A URL and its queries, checked but not yet connected to. `options` are the keywords of `rackcast.read`.

    Attributes:
        name: The URL as it may be shown.
        step: That of the rows; None where they come as they are stored.
        notes: What was decided in the last `fetch`.
    """

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        self.name, self._options = shown(url), options
        self._address = Address.of(url, options.get("credentials"))
        self.notes: list[Note] = []
        with self._explained():
            self._sources = self._build()
            self.lag = pd.Timedelta(0) if options.get("lag") in (0, "0", "0s") else self._length("lag", _LAG)
            self.step = self._sources[0].query.step or max((s.step for s in self._sources if s.step), default=None)
            since, until = self.range(pd.Timestamp.now("UTC"))
            if self.step is None and any(source.needs_step for source in self._sources):
                self.step = next((step for step in _STEPS if (until - since) / step <= _USUAL_ROWS), _STEPS[-1])

    def range(self, now: pd.Timestamp) -> tuple[pd.Timestamp, pd.Timestamp]:
        """The times that the user asked for, when it is `now`."""
        settled = now - self.lag
        until = settled if (given := self._options.get("until")) is None else self._moment(given, "--until", now)
        until = min(until, settled)
        if (since := self._options.get("since") or self._sources[0].since) is None:
            return _EPOCH, until
        if (since := self._moment(since, "--since", until)) >= until:
            raise SourceError(f"--since is {since}, but the readings end at {until}. Begin earlier.")
        return since, until

    def fetch(self, since: pd.Timestamp, until: pd.Timestamp) -> dict[str, pd.Series]:
        """The readings of each channel that has any, in UTC. With a step, they are the means of finished steps."""
        channels: dict[str, pd.Series] = {}
        with self._explained():
            for source in self._sources:
                with contextlib.closing(source):
                    found = self._channels(source, since, until)
                if twice := found.keys() & channels.keys():
                    raise SourceError(f"two queries give the series {twice.pop()}. Give each its own name or labels.")
                channels |= found
        notes = dict.fromkeys(note for source in self._sources for note in source.notes)
        self.notes = [note._replace(text=self._address.without_secrets(note.text)) for note in notes]
        for source in self._sources:
            source.notes.clear()
        return dict(sorted(channels.items()))

    def _build(self) -> list[Source]:
        # A scheme has no case. Of names that differ only in that, the first installed wins.
        known = {spec.name.lower(): spec.name for spec in reversed(installed().specs("source"))}
        if (name := self._address.source) not in known:
            hint = "Write the kind of server first, as in prometheus+http://. " * name.startswith("http")
            raise SourceError(f"no installed source reads {name}://. {hint}{choices_for(name, sorted(known))}")
        given = self._options.get("query") or ()
        texts = list(dict.fromkeys(text.strip() for text in ([given] if isinstance(given, str) else given)))
        if not texts or not all(texts):
            raise SourceError("say what to read from it with --query.")
        try:
            step = parse_duration(freq) if (freq := self._options.get("freq")) and not freq.endswith("MS") else None
        except InputError:
            step = None
        if freq and (step is None or step % pd.Timedelta(milliseconds=1)):
            raise SourceError(f"a source needs a step of fixed length, and {freq!r} is none. Pass one such as 5min.")
        timeout_s, kind = (
            self._length("timeout", _TIMEOUT).total_seconds(),
            installed().find("source", known[name]).load(),
        )
        queries = [Query(text=text, step=step, timeout_s=timeout_s, options=self._options) for text in texts]
        return [kind(self._address, query) for query in queries]

    def _length(self, option: str, default: str) -> pd.Timedelta:
        return pd.Timedelta(seconds=as_seconds(self._options.get(option) or default, f"--{option}"))

    def _moment(self, given: Any, option: str, before: pd.Timestamp) -> pd.Timestamp:
        """A time, or a duration that is counted back from `before`."""
        try:
            if isinstance(given, datetime.timedelta):
                return before - given
            if not isinstance(given, datetime.date) and not re.match(r"\d{4}-\d\d", given):
                return before - parse_duration(given)
            moment = pd.Timestamp(given)
            zoned = moment if moment.tz else moment.tz_localize(self._options.get("tz") or "UTC", True, "shift_forward")
        except (ValueError, TypeError):
            raise SourceError(f"{option} {given!r} is no time. Write one such as 14d or 2025-03-18T14:00.") from None
        except LookupError:
            raise SourceError(f"{self._options['tz']!r} is no time zone. Name one such as Europe/Berlin.") from None
        return zoned.tz_convert("UTC")

    def _channels(self, source: Source, since: pd.Timestamp, until: pd.Timestamp) -> dict[str, pd.Series]:
        parts: dict[str, list[pd.Series]] = {}
        unnamed, count = "value" if len(self._sources) == 1 else source.query.text, 0
        for window, page in self._pages(source, since, until):
            pieces: dict[str, list[Series]] = {}
            for series in page:
                pieces.setdefault(channel_name(series.name or unnamed, series.labels), []).append(series)
            for name, some in pieces.items():
                if len(readings := self._readings(some, window, source.stamps_end)):
                    parts.setdefault(name, []).append(readings)
                    count += len(readings)
            if count > _MOST_READINGS:
                raise SourceError(f"it gives over {_MOST_READINGS:,} readings. Pass a coarser --freq, or less --since.")
        return {name: pd.concat(some) if len(some) > 1 else some[0] for name, some in parts.items()}

    def _readings(self, pieces: list[Series], window: Window, stamps_end: bool) -> pd.Series:
        times = np.concatenate([pd.DatetimeIndex(piece.times).as_unit("us").asi8 for piece in pieces])
        values = np.concatenate([np.asarray(piece.values, dtype=float) for piece in pieces])
        start, end = (edge.value // 1000 + stamps_end for edge in window[:2])
        kept = (start <= times) & (times < end) & np.isfinite(values)
        kept &= ~np.isin(values, self._options.get("missing") or ())  # before they are averaged with real ones
        times, values = times[kept], values[kept]
        if window.step is not None and not self._options.get("hold"):
            length = window.step.value // 1000
            times, rows = np.unique(
                times + -times % length if stamps_end else times - times % length, return_inverse=True
            )
            values = np.bincount(rows, values) / np.bincount(rows)
        return pd.Series(values, pd.DatetimeIndex(times.view("M8[us]"), tz="UTC"), dtype=float)

    def _pages(self, source: Source, since: pd.Timestamp, until: pd.Timestamp) -> Iterator[tuple[Window, list[Series]]]:
        start, end, unit = since.floor("us"), until.floor("us"), self.step or pd.Timedelta(minutes=1)
        if self.step is not None:
            start, end = since.ceil(self.step) - self.step * int(source.stamps_end), until.floor(self.step)
        whole = math.ceil((end - start) / unit)
        steps, halvings = min(source.page_steps or whole, whole), 0
        if whole > _MOST_PAGES * max(steps, 0) > 0:
            raise SourceError(f"that is {whole:,} steps of {spoken(unit)}. Pass a coarser --freq, or less --since.")
        while start < end:
            window = Window(start, min(start + steps * unit, end), self.step)
            try:
                page = _with_retries(source, window)
            except TooMuchError:
                if steps == 1 or halvings == _MOST_HALVINGS or source.page_steps is None:
                    raise
                steps, halvings = steps // 2, halvings + 1
                continue
            yield window, page
            start = window.end

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        """Errors name the source, and lose their secrets and the causes that may hold them."""
        hidden = self._address.without_secrets
        try:
            yield
        except InputError as error:
            raise SourceError(f"{self.name}: {hidden(str(error))}") from None
        except (PluginError, MemoryError):
            raise
        except Exception as error:
            cause = hidden(f"{type(error).__name__}: {error}")
            raise PluginError(f"{self.name}: its source failed ({cause}). Report this to its authors.") from None


def without_pauses() -> contextlib.AbstractContextManager[None]:
    """Inside this block a failed request is repeated at once."""
    return holding(_pauses_s, (0.0, 0.0))


def _with_retries(source: Source, window: Window) -> list[Series]:
    for pause_s in _pauses_s.get():
        try:
            return list(source.fetch(window))
        except TemporaryError:
            source.close()
            time.sleep(pause_s)
    return list(source.fetch(window))
