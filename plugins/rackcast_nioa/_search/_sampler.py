"""NiOA as an Optuna sampler."""

import math
import zlib
from numbers import Integral
from typing import Any, Literal, get_args

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.search_space import intersection_search_space
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from rackcast.errors import InputError, choices_for

from ._axes import axis_of
from ._mended import MendedMove
from ._population import Population, Result
from ._published import published_move

Variant = Literal["mended", "published"]


class NiOASampler(BaseSampler):
    """A population search that moves from exploring to exploiting, for any single-objective Optuna study.

    A proposal depends only on the seed, the trial's number and the study's other trials. A new sampler therefore
    continues a stored study exactly where the old one stopped.

    Args:
        seed: None draws one.
        variant: `"published"` is the search in the code of the write-up's author. It is no better than random.
        agents: The size of the population, and so the number of trials in a round.
        trials: How many trials the study will run. It sets the pace; further trials move as in the last round.
        candidates: How many moves an agent of the mended variant weighs before it spends a trial on one.

    Examples:
        >>> import optuna
        >>> from rackcast_nioa import NiOASampler
        >>> study = optuna.create_study(sampler=NiOASampler(seed=0))
        >>> study.optimize(lambda trial: (trial.suggest_float("x", -10, 10) - 2) ** 2, n_trials=42)
        >>> round(study.best_params["x"])
        2
    """

    def __init__(
        self,
        *,
        seed: int | None = None,
        variant: Variant = "mended",
        agents: int = 6,
        trials: int = 42,
        candidates: int = 8,
    ) -> None:
        if variant not in get_args(Variant):
            raise InputError(f"NiOA has no variant {variant!r}. {choices_for(variant, get_args(Variant))}")
        _require_whole("seed", 0 if seed is None else seed, least=0)
        _require_whole("agents", agents, least=2)
        _require_whole("trials", trials, least=1)
        _require_whole("candidates", candidates, least=1)
        self._seed = int(np.random.default_rng().integers(2**63)) if seed is None else seed
        self._published, self._agents, self._candidates = variant == "published", agents, candidates
        self._iterations = max(1, math.ceil(trials / agents) - 1)

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        """The settings that every completed trial has. The agents move in these; any others are drawn."""
        self._raise_error_if_multi_objective(study)
        shared = intersection_search_space(self._informing(study, trial))
        return {name: distribution for name, distribution in shared.items() if not distribution.single()}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        """The move of this trial's agent; nothing if the agent is yet to be placed."""
        rounds, agent = divmod(trial.number, self._agents)
        sign = -1 if study.direction == StudyDirection.MAXIMIZE else 1
        results = [
            _result(other, sign)
            for other in self._informing(study, trial)
            if search_space.items() <= other.distributions.items()
        ]
        population = Population(results, size=self._agents, rounds=rounds, restarts=not self._published)
        if not search_space or agent not in population.agents:
            return {}

        axes = {name: axis_of(distribution) for name, distribution in search_space.items()}
        rng = np.random.default_rng([self._seed, trial.number])
        pace = {"iteration": min(rounds, self._iterations) - 1, "iterations": self._iterations}
        if self._published:
            return published_move(axes, population.agents[agent].params, population.best.params, rng=rng, **pace)
        tried = [other.params for other in study.get_trials(deepcopy=False) if other.number < trial.number]
        return dict(MendedMove(axes, rng=rng, **pace).propose(agent, population, tried, self._candidates))

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        """A uniform draw. In the mended variant, a round's draws form a Latin hypercube."""
        rounds, agent = divmod(trial.number, self._agents)
        rng = np.random.default_rng([self._seed, rounds, 1, zlib.crc32(param_name.encode())])
        positions = rng.random(self._agents)
        if not self._published:
            positions = (rng.permutation(self._agents) + positions) / self._agents
        return axis_of(param_distribution).value(positions[agent])

    def _informing(self, study: Study, trial: FrozenTrial) -> list[FrozenTrial]:
        """The finished trials that a move may use. Leaving out its own round lets a round run in parallel."""
        end = trial.number if self._published else trial.number - trial.number % self._agents
        return [other for other in study.get_trials(deepcopy=False) if other.number < end and other.state.is_finished()]


def _result(trial: FrozenTrial, sign: int) -> Result:
    loss = sign * trial.value if trial.state == TrialState.COMPLETE and trial.value is not None else math.inf
    return Result(trial.number, trial.params, loss)


def _require_whole(name: str, value: Any, *, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"NiOA: the setting {name!r} should be a whole number of at least {least}; got {value!r}.")
