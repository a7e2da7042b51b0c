"""Selection: race the entrants within a budget, and refit the best of them."""

import math
import platform
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from rackcast._evaluation import Backtest, Candidate, Forecasts, Run, with_naive
from rackcast._limits import cpu_count
from rackcast._scheduling import Outcome, Placement
from rackcast.base import Deadline, progress
from rackcast.errors import InputError, warn

from ._budget import Budget, TimeBudget, WorkBudget
from ._choice import Choice
from ._ensemble import Ensemble
from ._entrants import Entrant
from ._ledger import Ledger
from ._memory import Memory
from ._notes import notes_on
from ._race import NO_TIME, Race, preparation
from ._refitting import Refitting
from ._selection import Selection, failure

_SHORTEST_S = 0.5
_STARVED = 1.1
"""Work took this many times as long as on a quiet machine."""


@dataclass(frozen=True)
class Terms:
    """What the user asked of a selection.

    Attributes:
        budget_s: Seconds on the clock, or of work.
        slowest_s: What one forecast may take.
        fleet_factor: All the channels, over those in the sample that the models learn from.
    """

    budget_s: float
    is_timed: bool
    may_blend: bool
    slowest_s: float
    fleet_factor: float = 1.0


def select(
    memory: Memory, entrants: Sequence[Entrant], placement: Placement, terms: Terms, spent_s: float = 0
) -> Selection:
    """The best model for the memory's task, or the best ensemble.

    The same request again trains nothing, unless the machine hindered this one, or a model still awaits its turn.
    """
    placement.check()
    if not entrants:
        raise InputError("No forecaster is installed to choose from. See `rackcast plugins list`.")
    clock, ledger, candidates = Deadline(), Ledger.open(memory), [entrant.candidate for entrant in entrants]
    memory = replace(memory, task=ledger.task)
    if kept := memory.recall(candidates, repr(terms)):
        return _recalled(memory, *kept)
    selection, is_final = _search(ledger, entrants, placement, terms, spent_s + clock.elapsed_s)
    if is_final:
        runs = [
            run and (run.candidate.label, run.outcomes[0].value) for run in (selection.run, selection.calibrated_run)
        ]
        facts = {"latency_s": selection.latency_s, "notes": selection.notes}
        memory.keep(candidates, repr(terms), (vars(selection.model), vars(selection.backtest), runs, facts))
    return selection


def _recalled(memory: Memory, model: Any, backtest: Any, kept: Any, facts: Any) -> Selection:
    run, calibrated = (one and Run.of(memory.task, Candidate(one[0]), [Outcome(Forecasts(*one[1]))]) for one in kept)
    return Selection(Ensemble(**model), run, Backtest(**backtest), calibrated, **facts)


def _search(
    ledger: Ledger, entrants: Sequence[Entrant], placement: Placement, terms: Terms, spent_s: float
) -> tuple[Selection, bool]:
    task, is_contest, candidates = ledger.task, len(entrants) > 1, [entrant.candidate for entrant in entrants]
    machine = replace(ledger.memory, scope=repr((platform.node(), cpu_count(), placement)))
    factors = machine.recall([], "costs") or {}
    with placement.open(task, preparation(candidates, terms.budget_s)) as pool, progress("Choosing a model") as show:
        # Starting workers, or waiting for them, is not charged to the budget.
        deadline = Deadline(max(terms.budget_s - spent_s, _SHORTEST_S))
        budget: Budget = TimeBudget(deadline, factors) if terms.is_timed else WorkBudget(terms.budget_s)
        slowest_s = terms.slowest_s / terms.fleet_factor
        race = Race(ledger, pool, budget, lambda label: show(1 - budget.remaining_s / budget.limit_s, label), slowest_s)
        if is_contest:
            race.run(entrants)
        else:
            race.run_alone(entrants[0], budget.remaining_s / 2)
        usable = _usable(entrants)
        references = [Entrant(candidate, task.size) for candidate in with_naive(candidates)[len(candidates) :]]
        for reference in references:
            race.run_alone(reference, None)
        refitting = Refitting(race, is_contest)
        choice = refitting.of_the_best(usable, lambda among: _choose(among, race, terms.may_blend))
    ledger.write([*entrants, *references], choice.shares)
    machine.keep([], "costs", factors)
    backtest = _recorded([*entrants, *references], choice, ledger.memory)
    members = {label: refitting.models[label] for label in choice.shares}
    model = Ensemble(members, choice.weights_for(list(task.y)), choice.kind, choice.uncalibrated)
    latency_s = terms.fleet_factor * _latency_s([one for one in entrants if one.label in members], race, measured=True)
    if latency_s > terms.slowest_s and len(members) == 1:
        warn(f"A forecast takes about {latency_s:.2g} s, which is over the limit. No model was quicker.")
    notes = notes_on(race, entrants, choice, refitting.behind)
    is_final = not (refitting.lost_one or _could_do_better(race, entrants))
    return Selection(model, choice.run, backtest, choice.calibrated_run, latency_s, notes), is_final


def _usable(entrants: Sequence[Entrant]) -> list[Entrant]:
    usable = [entrant for entrant in entrants if entrant.run and entrant.run.error is None]
    if any(not entrant.is_dear for entrant in usable):
        return usable
    first = next(entrant for entrant in entrants if entrant not in usable)
    outcome = first.run.outcomes[0] if first.run else Outcome(error=first.left_out, bad_input=True)
    raise failure(f"Every model failed. {first.label} said" if len(entrants) > 1 else f"{first.label} failed", outcome)


def _choose(usable: Sequence[Entrant], race: Race, may_blend: bool) -> Choice:
    """While the forecast would be too slow, the member goes that costs most for its weight."""
    usable = list(usable)
    while True:
        choice = Choice.among([one.run for one in usable if one.run and not one.is_dear], may_blend=may_blend)
        if dear := [one.run for one in usable if one.run and one.is_dear]:
            best = min(dear, key=lambda run: run.scaled_by(choice.run).score)
            choice = choice.joined_by(best, may_blend=may_blend)
        members, tested = [one for one in usable if one.label in choice.shares], [u for u in usable if not u.is_dear]
        if _latency_s(members, race) <= race.slowest_s:
            return choice
        dearest = max(members, key=lambda one: race.budget.latency_s(one) / choice.shares[one.label])
        if dearest is min(tested, key=race.budget.latency_s):
            if len(members) == 1:
                return choice
            dearest = max(members, key=race.budget.latency_s)
        dearest.is_too_slow = True
        usable.remove(dearest)


def _latency_s(members: Sequence[Entrant], race: Race, *, measured: bool = False) -> float:
    """An ensemble's own bands cost about as much as its quickest member's."""
    seconds = [(measured and one.latency_s) or race.budget.latency_s(one) for one in members]
    return sum(seconds) + (min(seconds) if len(seconds) > 1 else 0)


def _recorded(entrants: Sequence[Entrant], choice: Choice, memory: Memory) -> Backtest:
    reference, runs = choice.calibrated_run, []
    reference = reference or min(
        (one.run for one in entrants if one.run and not one.is_dear), key=lambda run: run.score
    )
    for entrant in entrants:
        if entrant.run and entrant.is_dear and entrant.run.error is None:
            runs.append(entrant.run.scaled_by(reference))
            memory.record(runs[-1])
        elif entrant.run or entrant.left_out:
            runs.append(entrant.run or Run.of(reference.task, entrant.candidate, [Outcome(error=entrant.left_out)]))
    if len(choice.members) > 1:
        memory.record(choice.run, members=choice.shares)
    return Backtest.of([*runs, choice.run])


def _could_do_better(race: Race, entrants: Sequence[Entrant]) -> bool:
    """Whether the same request may buy a better result next time."""
    if any(outcome.may_work_later for outcome in race.outcomes):
        return True
    left_out = [entrant for entrant in entrants if entrant.left_out == NO_TIME]
    if any(one.candidate.cost != "slow" and not one.candidate.has_backbone for one in left_out):
        return True
    if race.budget.slowdown > _STARVED and (left_out or race.budget.remaining_s < race.budget.limit_s / 2):
        return True
    # Under a name, the next fit need not test again those that had their turn in this one.
    fair_s = min((race.fair_try_s(one) for one in left_out if one.is_imported), default=math.inf)
    return race.ledger.memory.name is not None and fair_s < race.budget.limit_s / 2
