"""Turns the results of a race into the members and weights to refit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from rackcast._evaluation._candidate import Attempt, Candidate
from rackcast._evaluation._problem import Problem
from rackcast._evaluation._results import Result
from rackcast._scheduling import Outcome
from rackcast.series import Floats

from ._blending import Blend, blend
from ._experience import Experience

ENSEMBLE = "ensemble"


@dataclass(frozen=True)
class Choice:
    """One model, or several with their weights as members x horizon x channels. `result` is how the whole did."""

    members: list[Result]
    weights: Floats
    result: Result
    kind: str = ""

    @classmethod
    def among(cls, problem: Problem, results: Sequence[Result], experience: Experience, *, may_blend: bool) -> Self:
        """Among equals the earlier, and so the simpler, wins."""
        best = min(results, key=lambda result: result.score)
        trust = np.array([experience.trust(result.candidate) for result in results])
        found = blend(np.stack([result.errors(problem) for result in results]), trust) if may_blend else None
        if found is None:
            return cls([best], np.ones((1, problem.horizon, len(problem.channels))), best)
        heaviest_first = [
            n for n in np.argsort(-found.weights.mean(axis=(1, 2)), kind="stable") if found.weights[n].any()
        ]
        members = [results[number] for number in heaviest_first]
        return cls(members, found.weights[heaviest_first], _blended(problem, results, found, members), found.kind)

    @property
    def shares(self) -> dict[str, float]:
        """Each member's mean weight."""
        return {
            member.candidate.label: float(own.mean()) for member, own in zip(self.members, self.weights, strict=True)
        }

    def claim(self, member: Result) -> float:
        """Its claim on the time for refits, which grows with what it took before and with how much it counts."""
        return float(member.timings["fit_s"] * np.sqrt(self.shares[member.candidate.label]))


def _blended(problem: Problem, results: Sequence[Result], found: Blend, members: Sequence[Result]) -> Result:
    """The ensemble's own backtest, in which each origin has the weights that were found without it."""
    attempts: list[Attempt] = [result.outcomes[0].value for result in results]
    forecasts, offsets, first = {}, {}, 0
    for key, origins in problem.folds[0].origins.items():
        weights = found.held_out[:, first : first + len(origins)]
        forecasts[key] = (weights * np.stack([own.forecasts[key] for own in attempts])).sum(axis=0)
        offsets[key] = (found.weights[:, None] * np.stack([own.offsets[key] for own in attempts])).sum(axis=0)
        first += len(origins)
    fit_s, predict_s = (sum(member.timings[part] for member in members) for part in ("fit_s", "predict_s"))
    return Result.of(problem, Candidate(ENSEMBLE), [Outcome(Attempt(forecasts, offsets, fit_s, predict_s, []))])
