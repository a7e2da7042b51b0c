"""When channels are so many that models learn from a sample, and workers share out the look at each."""

from collections.abc import Callable, Sequence
from functools import partial

from rackcast._evaluation import Candidate
from rackcast._scheduling import Job, Placement, Slot
from rackcast.forecasting import Forecaster, Guard, sample_of
from rackcast.series import History, Ints

from ._selection import failure

_SAMPLE = 256
_MOST_CHANNELS, _MOST_CELLS = 1000, 2_000_000
_CHANNELS_IN_A_JOB = 500


def sample_for(model: Forecaster, candidates: Sequence[Candidate]) -> Ints | None:
    """The columns to learn from; None for all."""
    width = len(model.channels_)
    cells = width * sum(map(len, model._histories.values()))
    is_fleet = width > _SAMPLE and (cells > _MOST_CELLS or width > _MOST_CHANNELS)
    if is_fleet and any(candidate.build()._shares_weights for candidate in candidates):
        return sample_of(model.channels_, _SAMPLE)
    return None


def guard_by_workers(history: History, placement: Placement, *, screens: bool) -> Guard | None:
    """None where there are no workers, or too few channels to be worth starting them."""
    if history.targets.width <= _MOST_CHANNELS or not (placement.scheduler or (placement.workers or 1) > 1):
        return None
    parts = Guard.in_parts(history, -(-history.targets.width // _CHANNELS_IN_A_JOB), screens=screens)
    with placement.open(()) as pool:
        for number, part in enumerate(parts):
            pool.submit(number, Job(partial(_run, part)))
        outcomes = dict(pool.next_outcome() for _ in parts)
    if failed := [outcome for outcome in outcomes.values() if outcome.error]:
        raise failure("A worker could not look over its channels", failed[0])
    return Guard.joined([outcomes[number].value for number in range(len(parts))])


def _run(part: Callable[[], Guard], data: object, slot: Slot) -> Guard:
    return part()
