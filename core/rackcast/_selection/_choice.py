"""Turns the runs of a race into the members and weights to refit."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from rackcast._evaluation import Candidate, Forecasts, Run
from rackcast._scheduling import Outcome
from rackcast.series import Floats

from ._blending import blend, pretrained_share
from ._ensemble import ENSEMBLE

_BLOCKS = 4


@dataclass(frozen=True)
class Choice:
    """One model, or several with their weights as members x horizon x channels.

    Attributes:
        run: How the whole did.
        calibrated_run: Where a member was tested only in part: how the others did without it, at every origin.
        uncalibrated: The label of that member.
    """

    members: list[Run]
    weights: Floats
    run: Run
    kind: str = ""
    calibrated_run: Run | None = None
    uncalibrated: Sequence[str] = ()

    @classmethod
    def alone(cls, run: Run) -> Self:
        return cls([run], np.ones((1, run.task.horizon, len(run.task.channels))), run)

    @classmethod
    def among(cls, runs: Sequence[Run], *, may_blend: bool) -> Self:
        """Among equals the earlier, and so the simpler, wins."""
        # An adapter that was not kept leaves its backbone's forecasts, which must not count twice.
        runs = [run for number, run in enumerate(runs) if not any(_are_alike(run, other) for other in runs[:number])]
        best = min(runs, key=lambda run: run.score)
        if not may_blend or (found := blend(np.stack([run.errors() for run in runs]))) is None:
            return cls.alone(best)
        heaviest_first = _heaviest_first(found.weights)
        members = [runs[number] for number in heaviest_first]
        blended = _blended(runs, found.held_out, members)
        # The weights are found on the point errors, and need not serve another measure.
        if best.task.rank_by != "mae" and blended.score > best.score:
            return cls.alone(best)
        return cls(members, found.weights[heaviest_first], blended, found.kind)

    def joined_by(self, pretrained: Run, *, may_blend: bool) -> "Choice":
        """With a model that was tested only in part, as far as that and the usual share speak for it."""
        ours, theirs = self.run.errors(), pretrained.errors()
        share = pretrained_share(ours, theirs)
        if not may_blend:
            return Choice.alone(pretrained.scaled_by(self.run)) if share.mean() > 0.5 else self
        if not share.any():
            return self
        weights = np.concatenate([self.weights * (1 - share), np.broadcast_to(share, self.weights.shape[1:])[None]])
        members, order = [*self.members, pretrained], _heaviest_first(weights)
        if pretrained.by_channel is None:
            run = Run(self.run.task, Candidate(ENSEMBLE), self.run.outcomes, self.run.by_channel)
        else:
            run = _blended([self.run, pretrained], _held_out_shares(ours, theirs), members).scaled_by(self.run)
        kind = "by channel and step" if "step" in self.kind else "by channel" if np.ptp(share) else self.kind
        label = pretrained.candidate.label
        return Choice([members[n] for n in order], weights[order], run, kind or "overall", self.run, [label])

    @property
    def shares(self) -> dict[str, float]:
        """Each member's mean weight."""
        labels = [member.candidate.label for member in self.members]
        return dict(zip(labels, self.weights.mean(axis=(1, 2)).tolist(), strict=True))

    def weights_for(self, channels: Sequence[Hashable]) -> Floats:
        """A channel that began too late to be tested gets the mean weights."""
        weights: Floats = self.weights.mean(axis=2, keepdims=True, dtype=np.float64).repeat(len(channels), axis=2)
        weights[:, :, [channels.index(channel) for channel in self.run.task.channels]] = self.weights
        weights /= weights.sum(axis=0)
        return weights


def _are_alike(run: Run, other: Run) -> bool:
    is_near = math.isclose(run.score, other.score, rel_tol=1e-4)
    return is_near and np.allclose(run.errors(), other.errors(), atol=1e-4, equal_nan=True)


def _heaviest_first(weights: Floats) -> list[int]:
    return [number for number in np.argsort(-weights.mean(axis=(1, 2)), kind="stable") if weights[number].any()]


def _held_out_shares(trained: Floats, pretrained: Floats) -> Floats:
    """2 x origins x 1 x channels. Each part of the tested origins gets the shares that the others speak for."""
    shares = np.zeros((len(trained), 1, trained.shape[2]))
    for part in np.array_split(np.flatnonzero(~np.isnan(pretrained).all(axis=(1, 2))), _BLOCKS):
        shares[part] = pretrained_share(np.delete(trained, part, axis=0), np.delete(pretrained, part, axis=0))
    return np.stack([1 - shares, shares])


def _blended(runs: Sequence[Run], held_out: Floats, members: Sequence[Run]) -> Run:
    """The ensemble's run, in which each origin has the weights that were found without it."""
    task, forecasts = runs[0].task, [run.outcomes[0].value for run in runs]
    points, offsets, first = {}, {}, 0
    for key, origins in task.folds[0].origins.items():
        weights = held_out[:, first : first + len(origins)]
        points[key] = (weights * np.stack([member.points[key] for member in forecasts])).sum(axis=0)
        offsets[key] = (weights[:, None] * np.stack([member.offsets[key] for member in forecasts])).sum(axis=0)
        first += len(origins)
    fit_s, predict_s = (sum(member.timings[part] for member in members) for part in ("fit_s", "predict_s"))
    return Run.of(task, Candidate(ENSEMBLE), [Outcome(Forecasts(points, offsets, fit_s, predict_s))])
