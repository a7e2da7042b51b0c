"""What a user should know of how a selection went."""

import math
from collections.abc import Sequence

from rackcast._evaluation import Run
from rackcast._wording import counted, listed

from ._choice import Choice
from ._entrants import Entrant, backbones
from ._race import NO_TIME, Race

_MOST_CHANNELS_FOR_A_DOWNLOAD = 200


def notes_on(race: Race, entrants: Sequence[Entrant], choice: Choice, behind: Sequence[str]) -> list[str]:
    notes = [_tested_in_part(run) for run in choice.members if not run.tested.all()]
    # An adapter on a large backbone takes many minutes, which would drown the figure.
    if left_out := [
        one for one in entrants if one.left_out == NO_TIME and not (one.is_invited and one.candidate.variant)
    ]:
        budget_s = 10 * math.ceil(race.budget_for(left_out) / 10)
        later = " Later fits under this name try them in turn." * (race.ledger.memory.name is not None)
        names = listed((entrant.label for entrant in left_out), 10, quoted=False)
        notes.append(f"There was no time for {names}; a budget of about {budget_s} s would do.{later}")
    if slow := [entrant.label for entrant in entrants if entrant.is_too_slow and entrant.label not in choice.shares]:
        notes.append(f"To keep a forecast quick, it goes without {listed(slow, quoted=False)}. Raise --max-latency.")
    notes += [
        f"To keep a forecast quick, {one.label} reads only the last {rows} rows. Raise --max-latency."
        for one in entrants
        if one.is_invited and one.label in choice.shares and (rows := one.candidate.settings.get("context_length"))
    ]
    if behind:
        notes.append(f"There was no time to train {listed(behind, quoted=False)} on the newest rows.")
    return notes


def download_note(channels: int) -> list[str]:
    """For a selection among all that is installed."""
    if backbones(downloaded=True) or channels > _MOST_CHANNELS_FOR_A_DOWNLOAD:
        return []
    return [
        f"A pretrained model would probably lower the error: run `rackcast download {spec.name}` once."
        for spec in backbones(downloaded=False)[:1]
    ]


def _tested_in_part(run: Run) -> str:
    tested, label = run.tested, run.candidate.label
    if not tested.any():
        return f"There was no time to test {label}. It has its usual weight, and the figures leave it out."
    channels = "" if tested.any(axis=0).all() else f" and {counted(int(tested.any(axis=0).sum()), 'channel')}"
    return (
        f"{label} is slow, so it was tested at {tested.any(axis=1).sum()} of the {len(tested)} origins{channels}. "
        "The errors shown are scaled from there to all."
    )
