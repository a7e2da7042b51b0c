"""The report of a forecast."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rackcast._wording import Note
from rackcast.forecasting import WORTH_TELLING

from .attention import concerns, departure
from .page import ACCENT, ALARM, INK, image, new_axes, render

_PLOTS_AT_FIRST, _MOST_PLOTS = 12, 200
_HORIZONS_OF_HISTORY = 4
_LEAST_HISTORY = 48


@dataclass(frozen=True)
class ForecastReport:
    """What the page shows.

    Attributes:
        forecast: The long table of `time`, `channel`, `forecast`, `lower` and `upper`.
        errors: By channel, the backtest's `mae` and the naive forecast's, in the channel's unit.
        failures: Why models have no score, in sentences.
        risks, at_risk: The limits that may be crossed, in sentences; and all limits, the most pressing first.
        set_aside: What the model's guard found, by `channel` and `time`, with its `verdict`.
        trials: The trials of the study that chose the settings, if there was one.
    """

    title: str
    summary: Sequence[str]
    history: pd.DataFrame
    forecast: pd.DataFrame
    coverage: float
    leaderboard: pd.DataFrame
    errors: dict[str, dict[str, float]]
    failures: Sequence[str]
    notes: Sequence[Note]
    model: Any
    risks: Sequence[str]
    at_risk: pd.DataFrame
    totals: pd.DataFrame
    set_aside: pd.DataFrame
    warnings: Sequence[str]
    trials: pd.DataFrame | None = None

    def html(self) -> str:
        by_channel = dict(list(self.forecast.groupby("channel", sort=False)))
        point = self.forecast.pivot(index="time", columns="channel", values="forecast")[list(by_channel)]
        recent = self.history.iloc[-max(_LEAST_HISTORY, _HORIZONS_OF_HISTORY * len(point)) :]
        reasons = concerns(self.history, point, self.at_risk, self.set_aside, recent.index[0])
        is_wide = len(by_channel) > 2 * _PLOTS_AT_FIRST
        order = list(dict.fromkeys([*reasons, *(departure(self.history, point).index if is_wide else by_channel)]))
        limits = dict(list(self.at_risk.groupby("channel", sort=False)))
        aside = dict(list(self.set_aside.groupby("channel", sort=False)))
        plots = {
            channel: image(
                _plot(
                    recent[channel],
                    by_channel[channel],
                    limits.get(channel, self.at_risk[:0]),
                    aside.get(channel, self.set_aside[:0]),
                )
            )
            for channel in order[:_MOST_PLOTS]
        }
        return render(
            "forecast.html",
            model=self.model,
            report=self,
            plots=plots,
            unfolded=_PLOTS_AT_FIRST if is_wide else len(plots),
            reasons=reasons,
            limits=limits,
            worrying=int((self.at_risk["chance"] >= WORTH_TELLING).sum()),
            channels=self._channel_table(point, reasons).loc[order] if is_wide else None,
            convergence=None if self.trials is None else _convergence(self.trials),
        )

    def _channel_table(self, point: pd.DataFrame, reasons: dict[Hashable, list[str]]) -> pd.DataFrame:
        errors = pd.DataFrame(self.errors, index=["mae", "naive"], dtype=float)
        columns = {
            "concern": pd.Series({channel: ", ".join(reasons.get(channel, ())) for channel in point}),
            "crossing %": 100 * self.at_risk.groupby("channel")["chance"].max(),
            "last reading": self.history.ffill().iloc[-1],
            "lowest forecast": point.min(),
            "highest forecast": point.max(),
            "mean error": errors.loc["mae"],
            "naive": errors.loc["naive"],
        }
        return pd.DataFrame(columns, point.columns).dropna(axis=1, how="all")


def _plot(recent: pd.Series, forecast: pd.DataFrame, limits: pd.DataFrame, aside: pd.DataFrame) -> Figure:
    is_wild = recent.index.isin(aside.loc[aside["verdict"] != "shift", "time"])
    wild, recent = recent[is_wild], recent.mask(is_wild)
    figure, axes = new_axes(times=recent.index)
    # A reading between two gaps has no line to show it.
    alone = (recent.notna() & recent.shift().isna() & recent.shift(-1).isna()).to_numpy()
    axes.plot(recent.index, recent, color=INK, linewidth=1, marker=".", markersize=3, markevery=alone)
    # Starting from the last reading gives even a forecast of one step a line and a band.
    times = [recent.index[-1], *forecast["time"]]
    point, lower, upper = (np.r_[recent.iloc[-1], forecast[column]] for column in ("forecast", "lower", "upper"))
    axes.fill_between(times, lower, upper, color=ACCENT, alpha=0.18, linewidth=0)
    axes.plot(times, point, color=ACCENT, linewidth=1.6)
    (bottom, top), height = axes.get_ylim(), np.ptp(axes.get_ylim())
    if len(wild):  # at the edge, since they would flatten the others
        axes.plot(wild.index, wild.clip(bottom + height / 30, top - height / 30), "x", color=ALARM, markersize=5)
    for limit in limits.itertuples():
        # A limit far away would flatten the readings, and the caption tells of it.
        if bottom - 2 * height < limit.limit < top + 2 * height:
            axes.axhline(limit.limit, color=ALARM, linewidth=0.9, linestyle="--")
        if not pd.isna(limit.likely_by):
            axes.plot([limit.likely_by], [limit.limit], "o", color=ALARM, markersize=5)
    return figure


def _convergence(trials: pd.DataFrame) -> Figure:
    figure, axes = new_axes(width=7.5, height=2.8)
    scores = trials["vs_naive"]
    axes.plot(scores.index, scores, "o", color=INK, markersize=3.5, alpha=0.6, label="trial")
    axes.step(scores.index, scores.cummin().ffill(), where="post", color=ACCENT, label="best so far")
    axes.locator_params(axis="x", integer=True)
    axes.set_xlabel("trial", fontsize=8, color=INK)
    axes.legend(fontsize=8, frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 0.96))
    return figure
