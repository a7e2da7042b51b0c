"""How a model did in its backtest: kept with its version, and told in words and tables."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, Self

import pandas as pd

from rackcast._evaluation import NAIVE, Backtest, leaderboard
from rackcast._storage import settings_of
from rackcast._wording import number
from rackcast.forecasting import Forecaster

from ._ensemble import ENSEMBLE

_CLEAR_GAIN = 0.01


@dataclass(frozen=True)
class Evidence:
    """Plain values only, since a version's details are JSON.

    Attributes:
        scores: One record per model, best first.
        errors: For each channel, the chosen model's `mae` and that of the `naive` forecast.
        members: The mean weight of each member of an ensemble; `blend` says what the weights vary by.
        latency_s, notes: As `auto` has them.
    """

    chosen: str = ""
    scores: list[dict[str, Any]] = field(default_factory=list)
    errors: dict[str, dict[str, float]] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    members: dict[str, float] = field(default_factory=dict)
    blend: str = ""
    rank_by: str = "mae"
    latency_s: float | None = None
    notes: list[str] = field(default_factory=list)

    @classmethod
    def stored_in(cls, details: Mapping[str, Any]) -> Self:
        stored = details.get("backtest", {})
        return cls(**{field.name: stored[field.name] for field in fields(cls) if field.name in stored})

    @classmethod
    def of(cls, selector: Forecaster, backtest: Backtest | None = None) -> Self:
        """Of a fitted `auto` or `tuned`, with its own scores or those of `backtest`."""
        backtest = backtest or Backtest(selector.leaderboard_, selector.by_channel_)
        name, mae = selector.best_name_, backtest.by_channel["mae"]
        errors = pd.DataFrame({"mae": mae[name], "naive": mae[NAIVE]}).to_dict("index")
        evidence = cls(name, backtest.scores.reset_index().to_dict("records"), errors, selector.failures_)
        evidence = replace(evidence, rank_by=selector.rank_by, latency_s=getattr(selector, "latency_s_", None))
        evidence = replace(evidence, notes=getattr(selector, "notes_", []))
        if name != ENSEMBLE:
            return evidence
        shares = dict(zip(selector.members_, selector.weights_.mean(axis=(1, 2)).tolist(), strict=True))
        return replace(evidence, members=shares, blend=selector.blend_)

    @property
    def leaderboard(self) -> pd.DataFrame:
        return leaderboard(pd.DataFrame(self.scores))

    @property
    def verdict(self) -> list[str]:
        """Why this model, and how far it can be trusted."""
        chosen = next((record for record in self.scores if record["model"] == self.chosen), None)
        if chosen is None:
            return []
        name = "An ensemble" if self.members else self.chosen
        ratio, best = chosen["vs_naive"], self.scores[0] is chosen and (len(self.scores) > 2 or self.chosen == NAIVE)
        if len(self.scores) == 1:
            claim = "The naive forecast repeats the last reading."
        elif ratio is None or ratio > 1 + _CLEAR_GAIN:
            claim = f"{name} did worse than repeating the last reading in the backtest; prefer --model naive."
        elif ratio > 1 - _CLEAR_GAIN:
            verdict = "Nothing beat" if best else f"{name} did not beat"
            claim = f"{verdict} the naive forecast, which repeats the last reading, by more than 1 %."
        else:
            among = f"had the lowest backtest error of {len(self.scores)} models," if best else "had a backtest error"
            claim = f"{name} {among} {100 * (1 - ratio):.0f} % below that of repeating the last reading."
        if self.rank_by != "mae":
            claim += f" Errors were measured as {self.rank_by}."
        if len(self.errors) == 1:
            (error,) = self.errors.values()
            claim += f" Its mean error was {number(error['mae'])}, against {number(error['naive'])}."
        weights = ", ".join(f"{name} {100 * weight:.0f} %" for name, weight in self.members.items())
        varying = "" if self.blend == "overall" else f", on average; the weights vary {self.blend}"
        leader = self.scores[0]["model"]
        rival = f"{leader} scored better, but by too little to trust a single model."
        return [
            claim,
            *([rival] if self.members and leader != self.chosen else []),
            *([f"It weighs {weights}{varying}."] if self.members else []),
            f"Its 90 % bands held {100 * (chosen['coverage'] or 0):.0f} % of the tested readings.",
        ]


def details_of(selector: Forecaster, evidence: Evidence | None = None) -> dict[str, Any]:
    """What the version of a fitted `auto` or `tuned` says about its backtest."""
    evidence, scores = evidence or Evidence.of(selector), selector.leaderboard_["score"]
    lineage = {
        label: {"weight": share, "score": scores[label], "settings": settings_of(selector.members_[label])}
        for label, share in evidence.members.items()
    }
    data = selector.task_ | getattr(selector, "trained_on_", {})
    return {"data": data, "backtest": asdict(evidence)} | ({"lineage": lineage} if lineage else {})
