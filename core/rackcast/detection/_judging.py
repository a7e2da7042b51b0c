"""One pass over a stretch of rows: from readings to scores that one threshold holds for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rackcast.series import Floats, step_of

from ._events import Evidence
from ._moving import Relief, Relieved
from ._rows import Watched, after_context, as_history
from ._smoothing import apportion
from ._watch import State, Stretch, Watch


class Context(NamedTuple):
    """The latest rows as they were read, and as the detector was shown them."""

    read: pd.DataFrame
    shown: pd.DataFrame


class Judged(NamedTuple):
    """The scores of a stretch, what lies behind them, and the state and context after it."""

    parts: Floats
    evidence: Evidence
    state: State
    context: Context


@dataclass(frozen=True)
class Judge:
    """A fitted detector, as far as a pass needs it."""

    watch: Watch
    score: Callable[[Watched, int, list[Relief]], Relieved]
    context_rows: int
    typical: float
    threshold: float

    def all_of(self, rows: pd.DataFrame, kept: Context) -> tuple[Floats, Evidence]:
        passes: list[Judged] = []
        for stretch in self.watch.stretches(rows, kept.read):
            # New rows get the same scores, whichever known rows come with them.
            passes.append(self.stretch(stretch, passes[-1].context if passes and stretch.kind != "new" else kept))
        return np.concatenate([one.parts for one in passes]), Evidence.joined([one.evidence for one in passes])

    def stretch(self, stretch: Stretch, context: Context) -> Judged:
        rows, watch, seen = stretch.rows, self.watch, self.watch.see(stretch)
        context = self._extended(context, rows, seen.shown)
        first, ticks = len(context.read) - len(rows), stretch.tick + np.arange(len(rows))
        history = Watched.of(as_history(context.shown, watch.max_gap), context.read.to_numpy(), stretch.tick - first)
        parts, reliefs, eased = self.score(history, first, seen.state.reliefs)
        state, changes = replace(seen.state, reliefs=reliefs), seen.changes + eased
        if state.allowance is not None:
            counted = np.flatnonzero(~np.isnan(seen.shown).all(axis=1))
            before = self._severities(parts[counted])
            state.allowance, raised, changes = state.allowance.follow(before, ticks[counted], changes)
            # The scores are scaled instead of the threshold, so that `threshold_` holds for every row.
            after = np.where(before > 0, before / raised, before)
            after = np.where(seen.drift[counted] > 0, np.maximum(after, _below_threshold(seen.drift[counted])), after)
            moved = after != before
            scores = self.typical + after[moved] * (self.threshold - self.typical)
            parts[counted[moved]] = apportion(scores, np.abs(parts[counted[moved]]))
        evidence = Evidence(
            ticks,
            seen.readings,
            seen.expected,
            seen.taken,
            seen.conditions,
            changes,
            watch.max_gap,
            watch.habits,
            step_of(context.read.index),
        )
        return Judged(parts, evidence, state, context)

    def move_past(self, stretch: Stretch, context: Context) -> tuple[State, Context]:
        """The state and the context after a stretch. Its rows are scored only if the state follows their scores."""
        if stretch.state.reliefs or stretch.state.allowance is not None:
            judged = self.stretch(stretch, context)
            return judged.state, judged.context
        seen = self.watch.see(stretch)
        return seen.state, self._extended(context, stretch.rows, seen.shown)

    def _extended(self, context: Context, rows: pd.DataFrame, shown: Floats) -> Context:
        both = rows, pd.DataFrame(shown, rows.index, rows.columns, copy=False)
        return Context(*(after_context(*pair, self.context_rows) for pair in zip(both, context, strict=True)))

    def _severities(self, parts: Floats) -> Floats:
        severities: Floats = (parts.sum(axis=1) - self.typical) / (self.threshold - self.typical)
        return severities


def _below_threshold(drift: Floats) -> Floats:
    """The least severity of a row that is normal only because normal has moved.

    A change that outlasts the settling time may be a long fault all the same. It raises no more alarms, but a ranking
    should not lose it among the ordinary rows.
    """
    doublings = np.log2(1 + np.maximum(drift, 0))
    severities: Floats = doublings / (1 + doublings)
    return severities
