"""Brings the chosen models up to the newest rows with what is left of the budget."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from rackcast.errors import RackcastError, warn
from rackcast.forecasting import Forecaster, catch_up

from ._choice import Choice
from ._entrants import Entrant
from ._jobs import Parcel, fit_on_all_rows
from ._race import Race
from ._selection import opened

_SHARE = 0.95
_SHORTEST_S = 0.5
_GRACE_S = 3.0
_FEWEST_STEPS = 0.2
"""Of a fair try's. With fewer, going on is not worth setting up."""
_LEAST_HURRY = 0.6
"""A model without steps needs this share of its usual time to match one that had it all."""


@dataclass
class Refitting:
    """Networks go on from the weights that they were tested with. Where there is no time, the tested model serves.

    Attributes:
        is_contest: Whether the user left a choice. If not, the one model is refitted whatever that takes.
        behind: The members that were not trained on the newest rows, though they could have learnt from them.
        lost_one: Whether a member failed.
    """

    race: Race
    is_contest: bool
    models: dict[str, Forecaster] = field(default_factory=dict)
    behind: list[str] = field(default_factory=list)
    lost_one: bool = False

    def of_the_best(self, usable: Sequence[Entrant], choose: Callable[[Sequence[Entrant]], Choice]) -> Choice:
        """Where a member fails and nothing can stand in for it, choose again without it."""
        choice = choose(usable)
        while waiting := [one for one in usable if one.label in choice.shares and one.label not in self.models]:
            entrant = min(
                waiting, key=lambda one: (bool(one.estimate.step_s), not one.is_zero_shot, one.estimate.fit_s)
            )
            try:
                self.models[entrant.label] = self._brought_up(entrant, choice, self._limit_s(entrant, waiting, choice))
            except RackcastError as error:
                if not [one for one in usable if one is not entrant and not one.is_dear]:
                    raise
                warn(f"{error}. It is left out.")
                usable, self.lost_one = [one for one in usable if one is not entrant], True
                if not self.race.budget.remaining_s:  # only what needs no training can still be had
                    ready = [one for one in usable if self._can_stand_in(one) or one.candidate.cost == "instant"]
                    usable = ready if any(not one.is_dear for one in ready) else usable
                choice = choose(usable)
        return choice

    def _limit_s(self, entrant: Entrant, waiting: Sequence[Entrant], choice: Choice) -> float:
        """Those without steps take what they need. Networks share the rest, by their weights and their costs."""
        budget, has_steps = self.race.budget, bool(entrant.estimate.step_s)
        claims = {
            one: choice.shares[one.label] * np.sqrt(one.estimate.step_s) if has_steps else one.estimate.fit_s
            for one in waiting
            if bool(one.estimate.step_s) == has_steps and (one is entrant or not one.is_zero_shot)
        }
        return max(_SHORTEST_S, _SHARE * budget.remaining_s * claims[entrant] / (sum(claims.values()) or 1))

    def _brought_up(self, entrant: Entrant, choice: Choice, limit_s: float) -> Forecaster:
        race, is_alone = self.race, len(choice.members) == 1
        if self._can_stand_in(entrant) and not self._is_worth_refitting(entrant, limit_s, is_alone):
            return self._tested_model(entrant)
        candidate = entrant.candidate if is_alone else entrant.as_a_member
        if entrant.label in choice.uncalibrated:
            candidate = candidate.with_defaults(calibration_origins=0)
        candidate = candidate.with_defaults(**race.budget.limits(entrant, limit_s))
        timeout_s = race.budget.remaining_s + _GRACE_S * race.budget.slowdown if self.is_contest else None
        earlier = entrant.fitted if entrant.can_resume else None
        race.show(entrant.label)
        job = candidate.job(fit_on_all_rows, timeout_s, earlier=earlier, may_download=not entrant.is_invited)
        race.pool.submit(None, race.budget.start(job, entrant.work_s(limit_s)))
        outcome = race.pool.next_outcome()[1]
        race.budget.learn(entrant, outcome.usage, None)
        if outcome.fault and self._can_stand_in(entrant):
            self.lost_one = True
            return self._tested_model(entrant)
        model = opened(candidate, outcome)
        entrant.fitted, entrant.allowed_s = Parcel(model), limit_s
        return model

    def _is_worth_refitting(self, entrant: Entrant, limit_s: float, is_alone: bool) -> bool:
        fit_s, _, step_s, fewest_steps = self.race.budget.expected(entrant)
        if entrant.candidate.cost == "instant" or (is_alone and entrant.is_dear):
            return True
        if entrant.is_zero_shot:
            return is_alone and limit_s >= fit_s
        if step_s:
            return limit_s >= fit_s + _FEWEST_STEPS * fewest_steps * step_s
        if not self._is_behind(entrant):
            return entrant.allowed_s < fit_s and limit_s > 2 * entrant.allowed_s
        return limit_s >= min(entrant.allowed_s, _LEAST_HURRY * fit_s)

    def _can_stand_in(self, entrant: Entrant) -> bool:
        if entrant.fitted is None or not self.is_contest:
            return False
        model, task = entrant.fitted.open(), self.race.task
        return model.channels_ == list(task.y) and task.tests_everything and model.horizon_ == task.horizon

    def _is_behind(self, entrant: Entrant) -> bool:
        assert entrant.fitted is not None
        has_all_rows = entrant.fitted.open().trained_on_["end"] == self.race.task.record.profile["end"]
        return not (has_all_rows or entrant.is_zero_shot)

    def _tested_model(self, entrant: Entrant) -> Forecaster:
        assert entrant.fitted is not None
        model, task = entrant.fitted.open(), self.race.task
        if self._is_behind(entrant):
            self.behind.append(entrant.label)
        catch_up(model, task.y, task.X)
        return model
