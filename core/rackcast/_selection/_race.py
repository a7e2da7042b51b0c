"""Shares a budget among the entrants, in the order of what each is likely to add for its cost."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import torch

from rackcast._evaluation import Candidate, Forecasts, Run, Task
from rackcast._scheduling import Outcome, Pool, import_forecasters
from rackcast.forecasting import evenly
from rackcast.plugins import COSTS

from ._budget import Budget
from ._entrants import Entrant
from ._jobs import Allowance, Parcel, Tried, backtest
from ._ledger import Ledger

NO_TIME = "the budget had no time left"

_KNOWN_SHARE = 0.25
_CHEAP_SHARE, _ROUGH_TRY = 0.3, 0.5
"""Of the budget, and of what a cheap model's fit takes. A rough try finds its weight, and the refit needs the time."""
_BACKBONE_SHARE = 0.3
_SLOW_SHARE = 0.7
"""Of what the cheap models' refits leave. The networks that are chosen go on training with the rest."""
_SHORTEST_CHEAP_S, _SHORTEST_SLOW_S = 0.5, 3.0
_BACKBONE_S = 6.0
"""Importing a pretrained backbone's libraries takes seconds, and cannot be interrupted."""
_DEAR_SCORING_SHARE, _DEAR_CHANNELS = 0.2, 24
_INSTANT_LIMIT_S, _PATIENCE_S, _LONGEST_OVERRUN = 3.0, 5.0, 3.0
_BACKBONE_LATENCY = 0.8
"""Of what a forecast may take. The other members need some too, and the estimate may be low."""
_PROMISING = 1.08


@dataclass
class Race:
    """Gives each entrant its `run`, or says why it is `left_out`.

    Attributes:
        slowest_s: What a forecast of the tested channels may take.
        outcomes: Of all the jobs that it ran.
    """

    ledger: Ledger
    pool: Pool
    budget: Budget
    show: Callable[[str], None]
    slowest_s: float
    outcomes: list[Outcome] = field(default_factory=list)
    _entrants: Sequence[Entrant] = ()

    @property
    def task(self) -> Task:
        return self.ledger.task

    def run(self, entrants: Sequence[Entrant]) -> None:
        """Enough is left for refitting the best."""
        self._entrants, budget = entrants, self.budget
        ordinary = [entrant for entrant in entrants if not entrant.is_dear]
        self._carry_on(ordinary, budget.remaining_s * (1 - _KNOWN_SHARE))
        known = [entrant for entrant in ordinary if entrant.score < np.inf]
        instant, cheap, slow = (
            [one for one in ordinary if one.candidate.cost == cost and one not in known and not one.left_out]
            for cost in COSTS
        )
        self._stage(instant, 0)
        self._stage([one for one in cheap if not one.candidate.has_backbone], budget.remaining_s * (1 - _CHEAP_SHARE))
        # A backbone comes after the other cheap models: importing it could use up their turns.
        self._stage([one for one in cheap if one.candidate.has_backbone], self._floor_s(_BACKBONE_SHARE))
        adapted = self._test_zero_shot([entrant for entrant in entrants if entrant.is_dear])
        self._train_slow([one for one in cheap if one.left_out == NO_TIME], slow, adapted, known)
        if not any(entrant.run for entrant in ordinary):  # a short try is better than no forecast
            ordinary[0].left_out = ""
            self.run_alone(ordinary[0], budget.remaining_s / 2)

    def run_alone(self, entrant: Entrant, limit_s: float | None) -> None:
        """Test one model as it would be served, and never stop it."""
        self._carry_on([entrant], -np.inf)
        if entrant.score == np.inf:
            limits = {} if limit_s is None else self.budget.limits(entrant, limit_s)
            self._start(entrant, entrant.candidate.with_defaults(**limits), limit_s or 0, None)
        while self.pool.pending:
            self._collect(keeps_bad_input=False)

    def fair_try_s(self, entrant: Entrant) -> float:
        """The least in which it can show what it can do. A model that has no steps to count can hurry."""
        fit_s, _, step_s, fewest_steps = self.budget.expected(entrant)
        if not step_s and self.budget.is_timed and not entrant.is_zero_shot:
            fit_s = min(fit_s, _SHORTEST_CHEAP_S) if entrant.candidate.cost != "slow" else fit_s
        training_s = fit_s + min(fewest_steps, getattr(entrant.unfitted, "max_steps", fewest_steps)) * step_s
        return training_s / (1 - _DEAR_SCORING_SHARE) if entrant.is_dear else training_s + self._scoring_s(entrant)

    def budget_for(self, left_out: Sequence[Entrant]) -> float:
        """About the budget in which these would have had their turn too."""
        wanted_s = sum(self.fair_try_s(one) if one.is_imported else 2 * _BACKBONE_S for one in left_out)
        return self.budget.limit_s + wanted_s / _SLOW_SHARE / self._slots

    @property
    def _slots(self) -> int:
        return self.pool.slots if self.budget.is_timed else 1

    @property
    def _spare_s(self) -> float:
        """What is left once the cheap models could be refitted."""
        refitted = [one for one in self._entrants if one.score < np.inf and one.candidate.cost == "cheap"]
        cheap_s = sum(self.budget.expected(one).fit_s for one in refitted if not one.is_zero_shot)
        return max(0.0, self.budget.remaining_s - cheap_s)

    def _floor_s(self, share: float) -> float:
        """What the budget is down to when a stage has had this share of what is spare."""
        return self.budget.remaining_s - share * self._spare_s

    def _train_slow(
        self, passed_over: list[Entrant], slow: list[Entrant], adapted: list[Entrant], known: list[Entrant]
    ) -> None:
        """A cheap model that was passed over comes first, and one that had its turn in an earlier fit last."""
        floor_s = self._floor_s(_SLOW_SHARE)
        if self.budget.remaining_s - floor_s < _SHORTEST_SLOW_S:
            self._leave_out([*slow, *adapted], NO_TIME)
            return
        if slow or adapted:
            _import_optimiser()
        self._leave_out(passed_over, "")
        self._stage([*passed_over, *sorted(slow, key=self._place_in_line), *adapted], floor_s)
        self._stage(self._still_learning(known), floor_s)

    def _scoring_s(self, entrant: Entrant) -> float:
        return self.budget.expected(entrant).forecast_s * sum(map(len, self.task.folds[0].origins.values()))

    def _place_in_line(self, entrant: Entrant) -> tuple[float, ...]:
        """Those that never had a turn go first; of them, those that begin pretrained, and then the quickest."""
        return self.ledger.standing(entrant).turns, -1 if entrant.candidate.has_backbone else self.fair_try_s(entrant)

    def _still_learning(self, known: Sequence[Entrant]) -> list[Entrant]:
        """Networks that came close to the best in an earlier race, and were not chosen."""
        best = min((entrant.score for entrant in known), default=0)
        close = [one for one in known if one.score <= _PROMISING * best and self._earlier(one) and one.was_cut_short]
        return sorted(close, key=lambda entrant: (entrant.turns, entrant.score))

    def _carry_on(self, entrants: Sequence[Entrant], floor_s: float) -> None:
        """Let the models of the last fit forecast from the new origins. Its members always do."""
        known = [entrant for entrant in entrants if self.ledger.is_current and entrant.label in self.ledger.standings]
        for entrant in sorted(
            known, key=lambda one: (-self.ledger.standing(one).weight, self.ledger.standing(one).score)
        ):
            is_member = self.ledger.standing(entrant).weight > 0
            if not is_member and (self.budget.remaining_s < floor_s or not self._may_import(entrant)):
                entrant.left_out = NO_TIME
            elif (forecasts := self.ledger.restore(entrant)) is not None:
                self._score_again(entrant, forecasts)
        while self.pool.pending:
            self._collect()

    def _score_again(self, entrant: Entrant, known: Forecasts) -> None:
        untested = np.concatenate([np.isnan(points[:, 0]).all(axis=1) for points in known.points.values()])
        if not untested.any():
            entrant.run = Run.of(self.task, entrant.candidate, [Outcome(known)])
            self.ledger.record_once(entrant.run)
        elif entrant.is_zero_shot or self.ledger.is_unseen(entrant, untested):
            cost_s = self._scoring_s(entrant) * untested.mean()
            candidate, timeout_s = entrant.as_a_member, _PATIENCE_S + self.budget.remaining_s
            self._start(entrant, candidate, cost_s, timeout_s, known=known, trains=entrant.is_zero_shot)

    def _test_zero_shot(self, dear: Sequence[Entrant]) -> list[Entrant]:
        """Returns the others, which train an adapter. Of the downloaded backbones, one is enough."""
        backbone, adapted = None, []
        for entrant in dear:
            if entrant.is_invited and backbone not in (None, entrant.candidate.settings["backbone"]):
                continue
            if not self._may_import(entrant):
                entrant.left_out = NO_TIME
            elif not entrant.is_zero_shot:
                adapted += [entrant] * (backbone is not None or not entrant.is_invited)
            elif self._is_eligible(self._made_quick_enough(entrant)):
                backbone = entrant.candidate.settings.get("backbone") if entrant.is_invited else None
                self._test_in_part(
                    entrant, entrant.candidate, 0, min(_BACKBONE_SHARE * self.budget.remaining_s, self._spare_s)
                )
        while self.pool.pending:
            self._collect()
        return adapted

    def _test_in_part(self, entrant: Entrant, candidate: Candidate, fit_s: float, scoring_s: float) -> None:
        channels, forecast_s = self.task.channels, self.budget.expected(entrant).forecast_s
        sample = None
        if entrant.is_zero_shot and len(channels) > 2 * _DEAR_CHANNELS:
            sample = [channels[number] for number in evenly(np.arange(len(channels)), _DEAR_CHANNELS)]
            forecast_s *= len(sample) / len(channels)
        count = round(scoring_s / max(forecast_s, 1e-9))
        # On the clock, it stops when the time is up, and may turn out quicker than was expected.
        allowance = Allowance(count * 10, scoring_s, sample) if self.budget.is_timed else Allowance(count, None, sample)
        known = self.ledger.restore(entrant)
        arguments = {"allowance": allowance, "known": known if entrant.is_zero_shot else None}
        timeout_s = _LONGEST_OVERRUN * (fit_s + scoring_s + _PATIENCE_S)
        self._start(entrant, candidate.with_defaults(calibration_origins=0), fit_s + scoring_s, timeout_s, **arguments)

    def _stage(self, entrants: Sequence[Entrant], floor_s: float) -> None:
        """Until the budget is down to `floor_s`, as many as fit get a fair try, and an equal share of the rest."""
        waiting = list(entrants)
        while waiting or self.pool.pending:
            if not waiting or self.pool.pending >= self.pool.slots:
                self._collect()
                continue
            entrant = waiting.pop(0)
            if not self._may_import(entrant):
                self._leave_out([entrant], NO_TIME)
            elif not self._is_eligible(entrant):
                continue
            elif entrant.candidate.cost == "instant":
                self._take_turn(entrant, self.fair_try_s(entrant))
            elif self.fair_try_s(entrant) > self.budget.remaining_s - floor_s:
                self._leave_out([entrant], NO_TIME)
            else:
                self._take_turn(entrant, self._turn_s(entrant, waiting, self.budget.remaining_s - floor_s))

    def _turn_s(self, entrant: Entrant, waiting: Sequence[Entrant], left_s: float) -> float:
        unclaimed_s, sharers = left_s * self._slots - self.fair_try_s(entrant), 1
        for other in waiting:
            if self._may_import(other) and self._is_eligible(other) and self.fair_try_s(other) <= unclaimed_s:
                unclaimed_s, sharers = unclaimed_s - self.fair_try_s(other), sharers + 1
        return min(left_s, self.fair_try_s(entrant) + unclaimed_s / sharers)

    def _take_turn(self, entrant: Entrant, turn_s: float) -> None:
        self.ledger.restore(entrant)
        scoring_s = _DEAR_SCORING_SHARE * turn_s if entrant.is_dear else self._scoring_s(entrant)
        entrant.allowed_s, candidate = turn_s - scoring_s, entrant.as_a_member
        if entrant.candidate.cost == "cheap" and not entrant.estimate.step_s and not entrant.is_zero_shot:
            usual_s = max(_ROUGH_TRY * self.budget.expected(entrant).fit_s, self.budget.limit_s * _CHEAP_SHARE / 6)
            entrant.allowed_s = min(entrant.allowed_s, usual_s)
        if entrant.candidate.cost != "instant":
            candidate = candidate.with_defaults(**self.budget.limits(entrant, entrant.allowed_s))
        if entrant.is_dear:
            self._test_in_part(entrant, candidate, entrant.allowed_s, scoring_s)
            return
        # Stopping a model wastes all that it has spent, so even a short turn may run on for a while.
        patience_s = min(max(_LONGEST_OVERRUN * turn_s, _PATIENCE_S, self._spare_s / 4), self._spare_s)
        timeout_s = max(patience_s, 1.5 * turn_s, _INSTANT_LIMIT_S)
        self._start(entrant, candidate, entrant.work_s(entrant.allowed_s) + scoring_s, timeout_s)

    def _start(
        self, entrant: Entrant, candidate: Candidate, cost_s: float, timeout_s: float | None, **arguments: Any
    ) -> None:
        self.show(entrant.label)
        trains = arguments.get("trains", True)
        entrant.turns = self.ledger.standing(entrant).turns + trains
        arguments |= {"earlier": self._earlier(entrant) if trains else entrant.fitted}
        job = candidate.job(backtest, timeout_s, may_download=not entrant.is_invited, **arguments)
        self.pool.submit((entrant, candidate), self.budget.start(job, cost_s))

    def _collect(self, *, keeps_bad_input: bool = True) -> None:
        (entrant, candidate), outcome = self.pool.next_outcome()
        tried: Tried | None = outcome.value
        self.outcomes.append(outcome)
        self.budget.learn(entrant, outcome.usage, tried)
        run = Run.of(self.task, candidate, [replace(outcome, value=tried and tried.forecasts)])
        # A dear model's score is known only once there is something to set it beside.
        if (keeps_bad_input or not outcome.bad_input) and (run.error or not entrant.is_dear):
            self.ledger.memory.record(run)
        if tried is not None:
            entrant.run, entrant.fitted, entrant.latency_s = run, tried.fitted, tried.latency_s or entrant.latency_s
        elif entrant.run is None:
            entrant.run = run

    def _earlier(self, entrant: Entrant) -> Parcel | None:
        """Its last model, if a try may go on from that: it has seen nothing after the cutoff."""
        if entrant.fitted is None or not entrant.can_resume:
            return None
        return entrant.fitted if entrant.fitted.open().cutoff[0] < self.task.folds[0].cutoff else None

    def _may_import(self, entrant: Entrant) -> bool:
        """There must be time left to run it. A large backbone is worth more than the cheap models' refits."""
        room_s = self.budget.remaining_s if entrant.is_dear else self._spare_s
        has_room = room_s >= 1.5 * _BACKBONE_S * self.budget.slowdown
        return has_room or entrant.is_imported or not (entrant.candidate.has_backbone and self.budget.is_timed)

    def _share_of_latency(self, entrant: Entrant) -> float:
        return self.budget.expected(entrant).forecast_s / self.budget.slowdown / self.slowest_s

    def _made_quick_enough(self, entrant: Entrant) -> Entrant:
        """A large backbone with a short context still beats most models."""
        while entrant.is_invited and self._share_of_latency(entrant) > _BACKBONE_LATENCY and entrant.shorten_context():
            pass
        return entrant

    def _is_eligible(self, entrant: Entrant) -> bool:
        """The quickest models are always tried, so that there is something to serve."""
        excess = self._share_of_latency(entrant)
        if entrant.must_share and entrant.unfitted and not entrant.unfitted._shares_weights:
            entrant.left_out = "it cannot forecast a fleet from a sample of its channels"
        elif excess > 1 and entrant.candidate.cost != "instant":
            entrant.left_out = f"its forecast would take {excess:.1f} times as long as it may"
        return not entrant.left_out

    def _leave_out(self, entrants: Sequence[Entrant], reason: str) -> None:
        for entrant in entrants:
            entrant.left_out = reason * (entrant.run is None)


def preparation(candidates: Sequence[Candidate], budget_s: float) -> Callable[[], None]:
    """What each worker imports before the budget begins. A backbone's libraries wait until it gets a turn."""
    trains_networks = budget_s > 3 * _SHORTEST_SLOW_S
    likely = [c for c in candidates if not c.has_backbone and (c.cost != "slow" or trains_networks)]
    return partial(_import, [c.spec.name for c in likely if c.spec], any(c.cost == "slow" for c in likely))


def _import(forecasters: Sequence[str], optimiser: bool) -> None:
    import_forecasters(forecasters)
    if optimiser:
        _import_optimiser()


def _import_optimiser() -> None:
    """torch imports seconds' worth of code for the first optimiser, which would be charged to whoever came first."""
    torch.optim.SGD([torch.zeros(1, requires_grad=True)])
