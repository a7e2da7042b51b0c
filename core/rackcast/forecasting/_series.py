"""A fitted forecaster's view of one series: from what the model says to points, quantiles and paths."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rackcast._context import holding
from rackcast.errors import InputError
from rackcast.series import Cycle, Floats, History, Ints, following

from ._analogues import Analogues
from ._bounds import Bounds, ends_at, given_bounds
from ._calibration import TABLED, Calibration, interpolated, mean_of
from ._conformal import error_quantiles
from ._frames import Key
from ._paths import draw_scores, normal_scores
from ._review import Review
from ._situation import Situation, situation_at
from ._sketch import Sketch
from ._telling import tell_of_short_schedules, tell_of_the_present
from ._widening import ONE_IN, Unknowns

if TYPE_CHECKING:
    from ._base import Forecaster

CELLS_PER_BATCH = 200_000
Rolled = tuple["SeriesForecaster", Ints, Sketch]
_asked: ContextVar[dict[tuple[int, Key, int], Rolled] | None] = ContextVar("asked", default=None)


def asking_once() -> AbstractContextManager[None]:
    """In this block a model runs once for its points, bands and paths. Neither it nor its `X` may change."""
    return holding(_asked, {})


@dataclass(frozen=True)
class SeriesForecaster:
    """All is in the sensors' units. An ensemble gives its members its `bounds`, since it alone is updated."""

    model: "Forecaster"
    key: Key
    history: History
    bounds: Bounds | None = None

    @cached_property
    def review(self) -> Review:
        return self.model._review(self.key, self.history)

    def sketch(self, origins: Ints, *, with_spread: bool, to_calibrate: bool = False) -> Sketch:
        """What the model says, with the forecasts kept within the bounds."""
        ask = self.model._calibrated_sketch if to_calibrate else self.model._sketch
        sketch = ask(self.key, self.review, origins, with_spread)
        return sketch._replace(point=self.bounded(sketch.point, origins))

    def quantiles(
        self,
        origins: Ints,
        alpha: Sequence[float] | None,
        sketch: Sketch | None = None,
        *,
        widens: bool = True,
        doubts: bool = True,
    ) -> Floats:
        """Alpha x origins x steps x channels. Without `alpha`, the forecasts alone take the first axis.

        A member leaves it to its ensemble to widen the bands for what the rows lack. Without `doubts` they leave
        out the other level of a leap that is still open.
        """
        sketch = sketch or self.sketch(origins, with_spread=alpha is not None)
        if alpha is None:
            return sketch.point[None]
        calibration, steps = self.model._calibration, sketch.point.shape[1]
        if calibration is None:  # one that an earlier release stored, or that serves its quantiles as they are
            offsets = error_quantiles(self.model.residuals_, alpha, steps)[:, None]
        else:
            latest = self.history.index.searchsorted(self.model._histories[self.key].index[-1], side="right")
            away = np.abs(origins - latest) if latest else np.full(len(origins), np.inf)
            situations = self.situations(origins, sketch, calibration.period, calibration.cycles)
            offsets = np.concatenate([calibration.offsets(found, alpha, away[part]) for part, found in situations], 1)
        offsets = offsets * self.model._scaling(self.key).spread
        if sketch.uncalibrated is not None:
            share = self.model._calibrated_share[self._learnt_steps(steps)]
            offsets = share * offsets + sketch.uncalibrated_at(alpha, self.model.horizon_)
        if widens and (guard := self.review.guard):
            unknowns = Unknowns.at(guard, self.review.as_read, origins, self.model._lookback, self.model._rows_read)
            other_level = self.review.doubts(origins, self.model._lagging_channels) * doubts
            offsets = unknowns.widened(guard, offsets, alpha, other_level, self.history.horizon)
        return self.bounded(sketch.point + offsets, origins)

    def situations(
        self, origins: Ints, sketch: Sketch, period: int, cycles: Sequence[Cycle]
    ) -> Iterator[tuple[slice, Situation]]:
        """In batches of bounded size."""
        scaling, size = self.model._scaling(self.key), max(1, CELLS_PER_BATCH // sketch.point[0].size)
        for seen, view, rows in self.review.views(origins):
            history = self.review.kept("standardised", view, partial(self.model._standardised, self.key))
            for start in range(0, len(rows), size):
                part = slice(seen.start + start, min(seen.start + start + size, seen.stop))
                found = sketch.select(part).standardised(scaling)
                yield part, situation_at(history, rows[start : start + size], found, period, cycles)

    def errors(self, origins: Ints, sketch: Sketch) -> Floats:
        """Truth less forecast, in standardised units."""
        errors = self.review.truth(origins) - sketch.point
        return (errors / self.model._scaling(self.key).spread).astype(np.float32)

    def paths(
        self, origins: Ints, count: int, rng: np.random.Generator, sketch: Sketch | None = None
    ) -> Iterator[Floats]:
        """For each origin, count x steps x channels: ranks laid on the quantiles, with some analogues among them.

        A model's own samples alone say how its steps and channels go together.
        """
        model, sketch = self.model, sketch or self.sketch(origins, with_spread=True)
        steps, calibration = sketch.point.shape[1], model._calibration
        pool = model.residuals_ if calibration is None else calibration.pool
        scores, seed = draw_scores(normal_scores(pool), count, steps, rng), int(rng.integers(2**31))
        for number in range(len(origins)):
            part = slice(number, number + 1)
            ((_, view, origin),) = self.review.views(origins[part])
            samples = model._sampled_paths(self.key, view, origin, count, rng) if steps <= model.horizon_ else None
            table = self.quantiles(origins[part], TABLED, sketch.select(part), doubts=False)[:, 0]
            paths = interpolated(table, scores if samples is None else normal_scores(samples[:, 0, :steps]))
            if samples is None and calibration and (analogues := self.analogues(origins[number], steps, calibration)):
                point = sketch.point[number]
                share = calibration.trust * analogues.fitness(point, mean_of(np.abs(table - point)).mean(axis=0))
                paths = self.bounded(analogues.mixed_into(paths, share, np.random.default_rng(seed)), origins[part])
            doubts = self.review.doubts(origins[part], self.model._lagging_channels)
            if doubts.any():  # a path keeps to one level
                paths[ONE_IN - 1 :: ONE_IN] = self.bounded(paths[ONE_IN - 1 :: ONE_IN] + doubts, origins[part])
            yield paths

    def analogues(self, origin: int, steps: int, calibration: Calibration) -> Analogues | None:
        """A channel whose level is in doubt has none, since only its bands allow for both levels."""
        ((_, view, (row,)),) = self.review.views(origins := np.array([origin]))
        targets, ahead = (self.model._scaling(self.key, part).spread for part in ("targets", "known_ahead"))
        weekly = calibration.period > 1 and {"day", "week"} <= set(calibration.cycles)
        found = Analogues.at(view, row, steps, calibration.period, weekly=weekly, scales=(targets, ahead))
        return found and found._replace(support=found.support * (self.review.doubts(origins)[0] == 0))

    def at_steps(self, steps: Ints, X: pd.DataFrame | None, alpha: Sequence[float] | None) -> Floats:
        """Alpha x steps x channels, where step 1 follows the last row. Rows up to that are forecast one step ahead."""
        found = np.full((1 if alpha is None else len(alpha), len(steps), self.history.targets.width), np.nan)
        rows, ahead = len(self.history) - 1 + steps, steps > 0
        if ahead.any():
            latest, origin, sketch = self.rolled_forward(X, int(steps.max()), with_spread=alpha is not None)
            found[:, ahead] = latest.quantiles(origin, alpha, sketch)[:, 0, steps[ahead] - 1]
        if not ahead.all() and not self.model._holds_all_rows and rows.min() < self.model._lookback:
            raise InputError(
                "A stored model holds only its last rows, so it cannot forecast earlier ones. "
                "Pass those rows to forecast_origins."
            )
        if (inside := ~ahead & (rows > 0)).any():
            size, origins = max(1, 10 * CELLS_PER_BATCH // (found.shape[2] * self.history.horizon)), rows[inside]
            parts = np.split(origins, np.arange(size, len(origins), size))
            sketches = (self.sketch(part, with_spread=alpha is not None).select(steps=slice(1)) for part in parts)
            found[:, inside] = self.quantiles(origins, alpha, Sketch.join(list(sketches)))[:, :, 0]
        return found

    def rolled_forward(self, X: pd.DataFrame | None, steps: int, *, with_spread: bool) -> Rolled:
        """The last rows, their end as an origin, and the sketch of the next `steps`, a learnt horizon at a time.

        It has at least one whole horizon, so that a path does not depend on how much of it is asked for.
        """
        if (asked := _asked.get()) is None:
            return self._rolled_forward(X, steps, with_spread)
        if (question := (id(self.model), self.key, steps)) not in asked:
            asked[question] = self._rolled_forward(X, steps, with_spread=True)
        return asked[question]

    def _rolled_forward(self, X: pd.DataFrame | None, steps: int, with_spread: bool) -> Rolled:
        model, layout, history, views, blocks = self.model, self.model._layout, self.history, [], []
        for done in range(0, steps, model.horizon_):
            history = layout.with_known_ahead(model._review(self.key, history).tail(model._rows_read), X, steps - done)
            views.append(replace(self, history=history))
            if not done:
                tell_of_the_present(model, self.key, views[0].review)
            tell_of_short_schedules(model, history, done, steps)
            blocks.append(views[-1].sketch(np.array([len(history)]), with_spread=with_spread))
            if done + model.horizon_ < steps:
                assumed = pd.DataFrame(blocks[-1].point[0], following(history.index, model.horizon_), model.channels_)
                history = layout.merge(history, assumed, None)
        steps = max(steps, model.horizon_)
        whole = Sketch.join(blocks, axis=1).select(steps=slice(steps))
        # Later blocks follow smooth forecasts, and would claim to be sure.
        sketch = whole.with_widths(whole.point, lambda widths: widths[:, :, self._learnt_steps(steps)])
        return views[0], np.array([len(views[0].history)]), sketch

    def _learnt_steps(self, steps: int) -> Ints:
        return np.asarray(np.minimum(np.arange(steps), self.model.horizon_ - 1))

    def bounded(self, values: Floats, origins: Ints) -> Floats:
        model = self.model
        bounds = model.bounds_ if self.bounds is None else self.bounds
        if not bounds and not model.bounds:
            return values
        given = given_bounds(model.bounds, model.channels_)
        low, high = ends_at(bounds, given, model.channels_, self.review.settled.targets.values, origins)
        if (doubted := self.review.doubts(origins)[:, None] != 0).any():
            # Should the leap hold, it lifts the bound that it went beyond.
            newest, inferred = self.history.targets.context(origins, 1), [name not in given for name in model.channels_]
            low = np.where(doubted & inferred & (newest < low), -np.inf, low)
            high = np.where(doubted & inferred & (newest > high), np.inf, high)
        return values.clip(low, high)
