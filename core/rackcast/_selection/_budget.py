"""What a selection may spend: seconds on the clock, or work."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from rackcast._limits import Neighbours
from rackcast._scheduling import Job, Usage
from rackcast.base import Deadline
from rackcast.forecasting import CostEstimate

from ._entrants import Entrant
from ._jobs import Tried

_SHORTEST_MEASURE_S = 0.2
_FURTHEST_OFF = 50


class Budget(Protocol):
    """Its seconds are those of the clock, or those that the plugins estimate."""

    @property
    def limit_s(self) -> float: ...

    @property
    def remaining_s(self) -> float: ...

    @property
    def is_timed(self) -> bool: ...

    @property
    def slowdown(self) -> float:
        """How many times as long work takes as on a quiet machine."""

    def expected(self, entrant: Entrant) -> CostEstimate:
        """What the entrant will cost here and now."""

    def latency_s(self, entrant: Entrant) -> float:
        """For one forecast of the tested channels."""

    def limits(self, entrant: Entrant, fit_s: float) -> dict[str, Any]:
        """The settings that keep a fit within this much."""

    def start(self, job: Job, cost_s: float) -> Job:
        """The job as it is to run. It is expected to cost this much."""

    def learn(self, entrant: Entrant, usage: Usage, tried: Tried | None) -> None:
        """Take note of a job that has ended."""


@dataclass
class TimeBudget:
    """Corrects the plugins' estimates by what they really took on this machine, and by how busy it is.

    Attributes:
        factors: By plugin: what its fits and its forecasts take when nothing else runs, over what it estimates.
    """

    deadline: Deadline
    factors: dict[str, tuple[float, float]] = field(default_factory=dict)
    neighbours: Neighbours = field(default_factory=Neighbours)
    is_timed: bool = True
    _took_s: float = 1.0
    _waited_s: float = 0.0

    @property
    def limit_s(self) -> float:
        return self.deadline.limit_s

    @property
    def remaining_s(self) -> float:
        return self.deadline.remaining_s

    @property
    def slowdown(self) -> float:
        return self._took_s / (self._took_s - self._waited_s)

    def expected(self, entrant: Entrant) -> CostEstimate:
        fitting, forecasting = (self.slowdown * factor for factor in self.factors.get(entrant.label, (1, 1)))
        fit_s, forecast_s, step_s, fewest_steps = entrant.estimate
        return CostEstimate(fitting * fit_s, forecasting * forecast_s, fitting * step_s, fewest_steps)

    def latency_s(self, entrant: Entrant) -> float:
        return entrant.latency_s or self.expected(entrant).forecast_s

    def limits(self, entrant: Entrant, fit_s: float) -> dict[str, Any]:
        return {"max_time_s": max(round(fit_s, 2), 0.1)}

    def start(self, job: Job, cost_s: float) -> Job:
        return replace(job, threads=self.neighbours.free_cores())

    def learn(self, entrant: Entrant, usage: Usage, tried: Tried | None) -> None:
        self._took_s, self._waited_s = self._took_s + usage.seconds, self._waited_s + usage.waited_s
        if tried is None:
            return
        estimate, known = entrant.estimate, self.factors.get(entrant.label)
        estimated = (estimate.fit_s + tried.steps * estimate.step_s, tried.origins * estimate.forecast_s)
        # A model that has no steps to count does less when it is hurried.
        was_hurried = not tried.steps and tried.limit_s < estimate.fit_s
        measured = (0 if was_hurried else tried.fit_s, tried.forecasts.predict_s)
        fitting, forecasting = (
            _corrected(factor, seconds * usage.share_of_a_core, guess)
            for factor, seconds, guess in zip(known or (None, None), measured, estimated, strict=True)
        )
        self.factors[entrant.label] = (fitting, forecasting)


@dataclass
class WorkBudget:
    """Never looks at the clock, so it makes the same plan on any machine."""

    limit_s: float
    is_timed: bool = False
    slowdown: float = 1.0
    _spent_s: float = 0.0

    @property
    def remaining_s(self) -> float:
        return max(0.0, self.limit_s - self._spent_s)

    def expected(self, entrant: Entrant) -> CostEstimate:
        return entrant.estimate

    def latency_s(self, entrant: Entrant) -> float:
        return entrant.estimate.forecast_s

    def limits(self, entrant: Entrant, fit_s: float) -> dict[str, Any]:
        return {"max_steps": entrant.steps_in(fit_s)} if entrant.estimate.step_s else {}

    def start(self, job: Job, cost_s: float) -> Job:
        self._spent_s += cost_s
        return replace(job, timeout_s=None)

    def learn(self, entrant: Entrant, usage: Usage, tried: Tried | None) -> None:
        """What a job really took must change nothing."""


def _corrected(factor: float | None, measured_s: float, estimated_s: float) -> float:
    """Halfway, in logarithms, from what was known to what was measured."""
    if not measured_s or not estimated_s or max(measured_s, estimated_s) < _SHORTEST_MEASURE_S:
        return factor or 1.0
    found = min(max(measured_s / estimated_s, 1 / _FURTHEST_OFF), _FURTHEST_OFF)
    return math.sqrt(found * (factor or found))
