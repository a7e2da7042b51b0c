"""Keeps the alarms to their rate where following the levels was not enough."""

import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from rackcast.series import Floats, Ints

from ._blocks import blocks_of, growth, lasting, pieces
from ._levels import Change
from ._statistics import folded, mean
from ._thresholds import BRIDGE

_TOLERATED_PART = 1.25
_EVENT_ROWS = 10
"""Debts are counted in events of this many rows."""
_CREDIT = 2
_MOST_DEBT = 7
"""So that a run of real faults can at most double the threshold, and not for long."""
_RAISE_PER_EVENT = 0.15
_MOST_SAVED = 4
_SINK_PER_EVENT = 0.1
"""Of its height above a typical score, for each event that the rate allowed and that did not come."""
_MOST_COST = 3
_CLEAR_SEVERITY = 2.0
_LEAST_SHARE_OF_ALARMS = 0.2


@dataclass(eq=False)
class Relief:
    """Scales down a channel's part of the score once it has been higher than in training for the settling time.

    This takes in what no level explains, such as a relation that has changed for good. Since it works channel by
    channel, the others are judged as sharply as before.

    Attributes:
        usual: The highest lasting part of each channel in training.
        margin: How far the threshold lies above a typical score.
        block, pending, means: The number of the open block, its parts so far, and the means of the latest blocks.
        unsmoothed, until: The last few rows' parts as first scored, and the tick after them.
    """

    settling_rows: int
    usual: Floats
    margin: float
    block: int
    pending: Floats
    means: Floats
    gain: Floats
    unsmoothed: Floats | None = None
    until: int = 0

    @classmethod
    def start(cls, parts: Floats, typical: float, threshold: float, settling_rows: int) -> Self:
        """From the parts of the normal training rows."""
        rows, blocks = blocks_of(settling_rows)
        means = pd.DataFrame(mean(folded(parts, min(rows, max(len(parts) // blocks, 1))).swapaxes(0, 1)))
        usual = means.rolling(min(2 * blocks, len(means))).median().max().to_numpy()
        least = max(typical, (threshold - typical) / 20) / parts.shape[1]
        # The levels have had their chance by the time that more than half of these blocks are high.
        past = np.zeros((2 * blocks + 5, parts.shape[1]))
        return cls(settling_rows, np.fmax(usual, least), threshold - typical, 0, past[:0], past, np.ones(len(usual)))

    def follow(self, parts: Floats, ticks: Ints) -> tuple[Self, Floats, list[Change]]:
        """The state after these rows, their relieved parts, and where alarms became normal."""
        state, relieved, changes = copy.copy(self), np.empty_like(parts), []
        for block, rows in pieces(ticks, self.settling_rows):
            if block != state.block and len(state.pending):
                changes += state._close_block(int(ticks[rows.start]))
            state.block, state.pending = block, np.concatenate([state.pending, parts[rows]])
            relieved[rows] = parts[rows] / state.gain
        return state, relieved, changes

    def recall(self, tick: int, rows: int) -> Floats:
        """The unsmoothed parts of so many rows before a tick, which spares scoring them again; none if not kept."""
        if self.unsmoothed is None or self.until != tick or len(self.unsmoothed) < rows:
            return self.means[:0]
        return self.unsmoothed[len(self.unsmoothed) - rows :]

    def _close_block(self, now: int) -> list[Change]:
        rows, blocks = blocks_of(self.settling_rows)
        self.means, self.pending = np.vstack([self.means[1:], self.pending.mean(axis=0)]), self.pending[:0]
        part = lasting(self.means, blocks)
        before, self.gain = self.gain, growth(part / self.usual, _TOLERATED_PART)
        taken = part / before - part / self.gain
        if taken.sum() < self.margin / 2:
            return []
        return [Change(now - (blocks + 3) * rows, now, int(c)) for c in np.flatnonzero(taken > taken.max() / 4)]


Relieved = tuple[Floats, list[Relief], list[Change]]
"""Rows x channels of scores, the state after them, and the changes that became normal in them."""


@dataclass(eq=False)
class Allowance:
    """Raises the threshold while the alarms have outrun the rate.

    This is the quantile tracking of adaptive conformal inference (Gibbs and Candès, 2021), changed so that it learns
    no fault: an event is charged only when it has ended, and costs only so much, since a long or clear one is more
    likely a fault than a false alarm.

    Attributes:
        is_two_sided: For scores on a logarithmic scale. An event then costs the less the clearer it is, so that real
            faults do not use up the allowance; and the threshold sinks while the allowance goes unused, since faults
            in the training rows may have set it too high.
        debt: The events beyond the rate. Each row pays off its share.
        alarms, peak, quiet: The open event's alarms and highest severity, and the rows since its last alarm.
        busy: The share of alarms in about the last settling time.
    """

    rate: float
    event_cost: int
    settling_rows: int
    is_two_sided: bool = False
    debt: float = -_CREDIT
    alarms: int = 0
    peak: float = 0.0
    quiet: int = 0
    busy: float = 0.0

    @classmethod
    def start(cls, rate: float, event_cost: int, settling_rows: int, *, is_two_sided: bool) -> Self:
        return cls(rate, event_cost, settling_rows, is_two_sided, debt=0.0 if is_two_sided else -_CREDIT)

    def follow(self, severities: Floats, ticks: Ints, changes: list[Change]) -> tuple[Self, Floats, list[Change]]:
        """The state after these rows, the threshold of each as a severity, and the changes that had raised alarms."""
        state, thresholds = copy.copy(self), []
        sink = _SINK_PER_EVENT * self.is_two_sided
        due, told = {change.at for change in changes}, set()
        for tick, severity in zip(ticks.tolist(), severities.tolist(), strict=True):
            if tick in due and state.busy > _LEAST_SHARE_OF_ALARMS:
                state.busy = 0.0
                told.add(tick)
            thresholds.append(1 + state.debt * (_RAISE_PER_EVENT if state.debt > 0 else sink))
            state._count(severity / thresholds[-1])
        return state, np.array(thresholds), [change for change in changes if change.at in told]

    def _count(self, severity: float) -> None:
        self.debt = max(self.debt - self.rate / _EVENT_ROWS, -_MOST_SAVED if self.is_two_sided else -_CREDIT)
        self.busy += ((severity > 1) - self.busy) / self.settling_rows
        if severity > 1:
            self.alarms, self.peak, self.quiet = self.alarms + 1, max(self.peak, severity), 0
            return
        self.quiet += 1
        if self.alarms and self.quiet > BRIDGE:
            cost = min(
                max(self.alarms, self.event_cost) / _EVENT_ROWS, 1 if self.peak > _CLEAR_SEVERITY else _MOST_COST
            )
            doubt = max(_CLEAR_SEVERITY - self.peak, 0) / (_CLEAR_SEVERITY - 1) if self.is_two_sided else 1
            self.debt = min(self.debt + doubt * cost, _MOST_DEBT)
            self.alarms, self.peak = 0, 0.0
