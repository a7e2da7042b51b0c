"""What selecting and tuning both give, and the refit that ends them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from rackcast._evaluation import Backtest, Candidate, Run
from rackcast._scheduling import Outcome, Pool
from rackcast.errors import InputError, PluginError, RackcastError
from rackcast.forecasting import Forecaster, Key, Sketch, calibrate
from rackcast.series import Floats, Ints

from ._ensemble import Ensemble
from ._jobs import fit_on_all_rows


@dataclass(frozen=True)
class Selection:
    """A model that is fitted on all rows, and the evidence for it.

    Attributes:
        model: It may have a single member.
        run: How it did before it was refitted. That is one of the rows of `backtest`.
        calibrated_run: How it did without its uncalibrated members, if it has any.
        latency_s: What one forecast takes, where that was measured.
        notes: What the user should know of how it was made.
    """

    model: Ensemble
    run: Run
    backtest: Backtest
    calibrated_run: Run | None = None
    latency_s: float | None = None
    notes: Sequence[str] = ()

    def describe_on(self, estimator: Forecaster) -> None:
        """Give the estimator that made this selection its calibration, and the fitted attributes that tell of it."""
        record, backtest, best = self.run.task.record, self.backtest, self.model.heaviest
        estimator._selection = self
        estimator.best_name_, estimator.best_forecaster_ = self.run.candidate.label, best
        estimator.leaderboard_, estimator.by_channel_ = backtest.scores, backtest.by_channel
        estimator.failures_, estimator.latency_s_, estimator.notes_ = backtest.failures, self.latency_s, [*self.notes]
        estimator.task_ = {"key": record.key, "fingerprint": record.fingerprint}
        estimator.task_ |= {name: record.profile[name] for name in ("rows", "start", "end", "horizon")}
        estimator.scalings_, estimator.short_series_ = best.scalings_, best.short_series_
        if len(self.model.members) > 1 or best.horizon_ != estimator.horizon_:
            # The members' held-out errors need not share origins, so an ensemble's come from its backtest.
            calibrate(estimator, self._tested(estimator.channels_))
        else:
            estimator.residuals_, estimator._calibration = best.residuals_, best._calibration
            estimator.bounds_ = best.bounds_

    def _tested(self, channels: Sequence[Hashable]) -> list[tuple[Key, Ints, Sketch]]:
        """The run's forecasts, with NaN for the channels that began too late to be in it."""
        task, forecasts = self.run.task, (self.calibrated_run or self.run).outcomes[0].value
        columns = [channels.index(channel) for channel in task.channels]

        def widened(values: Floats) -> Floats:
            wide = np.full((*values.shape[:-1], len(channels)), np.nan, values.dtype)
            wide[..., columns] = values
            return wide

        return [
            (key, origins, Sketch.around(widened(forecasts.points[key]), widened(forecasts.offsets[key])))
            for key, origins in task.folds[0].origins.items()
        ]


def refit(pool: Pool, candidate: Candidate) -> Forecaster:
    """The candidate, fitted on all rows by whichever worker is free."""
    pool.submit(None, candidate.job(fit_on_all_rows))
    return opened(candidate, pool.next_outcome()[1])


def opened(candidate: Candidate, outcome: Outcome) -> Forecaster:
    """The model of a refit."""
    if outcome.error:
        raise failure(f"{candidate.label} could not be fitted on all rows", outcome)
    fitted: Forecaster = outcome.value.open()
    return fitted


def failure(what: str, outcome: Outcome) -> RackcastError:
    return (InputError if outcome.bad_input else PluginError)(f"{what}: {outcome.error}")
