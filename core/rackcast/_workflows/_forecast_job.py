"""The work that `forecast` and `tune` share: train, challenge, store and promote; or reuse what is trained."""

from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from rackcast._scheduling import Placement
from rackcast._selection import ENSEMBLE, MOST_TESTED_SHARE, Evidence, Verdict, details_of
from rackcast._storage import Registry
from rackcast._wording import listed
from rackcast.counters import EnergyForecaster, Metering, learner_of
from rackcast.errors import InputError, RackcastError, choices_for, warn
from rackcast.forecasting import Forecaster, columns_for, new_channels, texts_of
from rackcast_registry import RegistryError

from ._columns import Columns, Guarding, Horizon, check_enough_rows, horizon_steps, select
from ._forecast_result import ForecastResult, Outputs
from ._meters import Meters
from ._models import label_of, load_trained
from ._outlook import Outlook
from ._outputs import as_csv, check_outputs, write_text
from ._request import Request, check_share, warn_about
from ._risk import Watched
from ._staged import challenge_as_metered, evidence_as_metered, warn_of_caps

OPTION_GROUPS = (Columns, Guarding, Outputs, Watched, Meters, Placement)


@dataclass(frozen=True)
class ForecastJob:
    request: Request
    registry: Registry | None
    warnings: list[str]

    def __post_init__(self) -> None:
        outputs = self.request[Outputs]
        check_share("--coverage", outputs.coverage)
        check_outputs([outputs.out, outputs.report], self.request.sources, self.registry)

    def train(
        self, selector: type[Forecaster], settings: dict[str, Any], horizon: Horizon, name: str
    ) -> ForecastResult:
        """Fit `auto` or `tuned`, and store what it selected."""
        inspection, columns = self.request.read(), self.request[Columns]
        y, X = columns.split(inspection)
        steps, ahead = horizon_steps(horizon, y.index), columns.ahead(inspection)
        check_enough_rows(inspection.name, y, steps)
        if X is not None and (unknown := [column for column in ahead if X[column].iloc[len(y) :].isna().all()]):
            raise InputError(
                f"{inspection.name}: {unknown[0]!r} has no value after {y.index[-1]}, so it is not known ahead. "
                "Add its future rows, or pass it as --covariate."
            )
        limits = self.request[Watched].limits(inspection, list(y))
        meters, as_read = self.request[Meters], X
        # A later fit under this name may test on more rows than the first, and no stage may have learnt from them.
        tested = {"test_share": MOST_TESTED_SHARE} if meters.stages else {}
        inspection, y, X, metering = meters.for_backtest(inspection, y, X, steps, ahead, **tested)
        seen = metering.stages.applied(y, X) if metering else (y, X)
        shared = {"known_ahead": ahead, "registry": self.registry, "name": name, **asdict(self.request[Placement])}
        fitted = selector(**(shared | self.request[Guarding].settings | settings)).fit(*seen, fh=range(1, steps + 1))
        best = fitted if fitted.best_name_ == ENSEMBLE else fitted.best_forecaster_
        best.passed_over_ = [name for name in inspection.frame if name not in y and (X is None or name not in X)]
        model = EnergyForecaster.from_fitted(metering.transformer, best) if metering else best
        outlook = Outlook.of(model, y, as_read, steps, self.request[Outputs].coverage, limits)
        evidence = evidence_as_metered(fitted, metering.stages, y) if metering else Evidence.of(fitted)
        verdict, version = Verdict(False, ""), None
        if self.registry is not None:
            if self.registry.versions(name):
                verdict = _challenge(fitted, self.registry, name, metering, y, X)
            details = details_of(fitted, evidence) | (metering.as_details() if metering else {})
            version = self.registry.save(name, model, details=details)
            version = self.registry.promote(version) if verdict.promote else version
        facts = {"evidence": evidence, "trials": getattr(fitted, "trials_", None), "standing": verdict.reason}
        facts["kept_defaults"] = not getattr(fitted, "best_params_", True)
        return self._finish(
            outlook, metering, name=name, model=model, version=version, inspection=inspection, history=y, **facts
        )

    def reuse(self, given: Any, horizon: Horizon | None, *, trust_pickle: bool) -> ForecastResult:
        """Forecast from the newest rows with a trained model, and train nothing."""
        target, label = self.request[Columns].target, label_of(given)
        model, version = load_trained(given, "forecaster", self.registry, self.request[Placement].device, trust_pickle)
        inner = learner_of(model)
        inspection = self.request.read(texts=texts_of(inner))
        metering = self.request[Meters].of_stored(model, label, version, inspection)
        if horizon is None and not isinstance(inner, Forecaster):
            raise InputError(f"{label} does not say how far it forecasts. Pass --horizon.")
        try:
            y, X = columns_for(inner, inspection.frame, label, select(inspection, target))
            trained_until, new = model.cutoff[0], new_channels(inner, inspection.frame)
            new = [name for name in new if not target or name in select(inspection, target)]
            if new and not metering and inner._takes_newcomers:
                y = y.join(inspection.frame[new])
            elif new:
                warn(
                    f"{label} does not know {listed(new)}, and leaves it out of the forecast. Train a new model for it."
                )
            model.update(y, X, update_params=False)
        except InputError as error:
            raise InputError(f"{inspection.name} does not fit {label}. {error}") from error
        if trained_until > y.index[-1]:
            warn(f"{label} was trained on rows up to {trained_until}, so it has seen what it now forecasts.")
        steps = inner.horizon_ if horizon is None else horizon_steps(horizon, y.index)
        if steps > getattr(inner, "horizon_", steps):
            warn(f"{label} learnt {inner.horizon_} steps; beyond them it forecasts from its own forecasts.")
        y = y[[name for name in y if name in getattr(inner, "channels_", y)]]
        wanted = [channel for channel in y if not target or channel in select(inspection, target)]
        if not wanted:
            raise InputError(f"{label} forecasts none of those targets. {choices_for('', y.columns)}")
        y, limits = y[wanted], self.request[Watched].limits(inspection, wanted)
        outlook = Outlook.of(model, y, X, steps, self.request[Outputs].coverage, limits)
        if metering:
            inspection, y = metering.noted(inspection), metering.energy(y)
        name, evidence = (version.name, Evidence.stored_in(version.details)) if version else (label, Evidence())
        facts = {"name": name, "evidence": evidence, "trained": False}
        return self._finish(outlook, metering, model=model, version=version, inspection=inspection, history=y, **facts)

    def _finish(self, outlook: Outlook, metering: Metering | None, **facts: Any) -> ForecastResult:
        outputs, table = self.request[Outputs], metering.finished(outlook.table) if metering else outlook.table
        table = table[sorted(table, key=lambda column: column == "crossing")]  # new columns go last
        facts |= {"table": table, "at_risk": outlook.at_risk, "totals": outlook.totals(outputs.coverage)}
        energy = metering.summary(outlook.paths, facts["history"].index, outputs.coverage) if metering else []
        result = ForecastResult(warnings=self.warnings, outputs=outputs, energy=energy, **facts)
        if metering:
            warn_of_caps(metering.stages, self.request[Watched].limits(result.inspection, list(result.history)))
        warn_about(result.inspection)
        if outputs.out:
            write_text(outputs.out, as_csv(table))
        if outputs.report:
            write_text(outputs.report, result.to_html())
        return result


def _challenge(
    fitted: Forecaster,
    registry: Registry,
    name: str,
    metering: Metering | None,
    y: pd.DataFrame,
    X: pd.DataFrame | None,
) -> Verdict:
    try:
        champion = registry.load(name)
        if metering:
            return challenge_as_metered(fitted, champion, metering, y, X)
        verdict: Verdict = fitted.challenge(champion)
    except (RackcastError, RegistryError) as error:
        return Verdict(False, f"It cannot be compared with the champion. {error}")
    return verdict
