"""`rackcast.compare`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from rackcast._evaluation import FEWEST_BLOCKS, Measure, compare_fitted, leaderboard
from rackcast._storage import Registry, open_registry
from rackcast._wording import Note, counted
from rackcast.base import frame_as_text
from rackcast.counters import learner_of
from rackcast.errors import InputError, recorded_warnings
from rackcast.forecasting import texts_of
from rackcast_registry import Version

from ._columns import Horizon, horizon_steps
from ._models import label_of, load_trained
from ._outputs import as_csv, check_outputs, write_text
from ._request import File, Request, Sources, as_list, warn_about


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison:
    """What `rackcast.compare` gives. Printing it shows what the command would say.

    Attributes:
        scores: As in a `Backtest`, with a row for each reference, best first. `vs_best` is the ratio of its error to
            the best one's, and `p_value` and `could_be_chance` judge that difference. `table` is the same.
        by_channel: The measures for each reference and channel.
        model, version: The best.
        warnings: Each `RackcastWarning` that was given on the way.
        tested: Which rows were scored, in a sentence.
    """

    scores: pd.DataFrame
    by_channel: pd.DataFrame
    model: Any
    version: Version | None
    warnings: list[str]
    tested: str
    notes: Sequence[Note]

    @property
    def table(self) -> pd.DataFrame:
        return self.scores.reset_index()

    @property
    def summary(self) -> list[str]:
        """In sentences: what was tested, and whether each difference could be chance."""
        best, lines = self.scores.index[0], [self.tested]
        for row in self.table.iloc[1:].itertuples():
            if pd.isna(row.p_value):
                verdict = f"That could be chance: telling takes {FEWEST_BLOCKS} horizons of new rows"
            else:
                verdict = (
                    f"That {'could' if row.could_be_chance else 'is unlikely to'} be chance (p = {row.p_value:.2g})"
                )
            lines.append(
                f"The error of {row.model} was {100 * (row.vs_best - 1):.1f} % above that of {best}. {verdict}."
            )
        return lines

    @property
    def _leaderboard(self) -> pd.DataFrame:
        return leaderboard(self.table.drop(columns="fit_s"))

    def __repr__(self) -> str:
        return "\n".join([frame_as_text(self._leaderboard), "", *self.summary])

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {"best": self.scores.index[0], "scores": self.table, "summary": self.summary, "warnings": self.warnings}

    def to_html(self) -> str:
        """The report, as one page that needs no other file."""
        from rackcast._report import render  # matplotlib is slow to import

        errors = self.by_channel["mae"].unstack("model", sort=False)
        return render("comparison.html", model=None, report=self, scores=self._leaderboard, errors=errors)


def compare(
    refs: Sequence[Any] | Mapping[str, Any],
    source: Sources,
    *,
    horizon: Horizon | None = None,
    origins: int = 200,
    rank_by: Measure = "mae",
    registry: Registry | File | None = None,
    out: File | None = None,
    report: File | None = None,
    device: str = "auto",
    trust_pickle: bool = False,
    **options: Any,
) -> Comparison:
    """Score forecasters as they are, on the rows that none of them has seen. Nothing is fitted or stored.

    Args:
        refs: References, `Version`s or fitted models; or a mapping from labels to those.
        source: A frame, or whatever `rackcast.read` takes.
        horizon: Steps or a duration; by default the shortest that they learnt.
        origins: The most origins to forecast from.
        rank_by: The measure that ranks them, as in `rackcast.backtest`.
        registry: Where the references are; by default the usual registry.
        out, report: Files for the scores of each channel as CSV, and for the report.
        device, trust_pickle: As for `Registry.load`.
        **options: Those of `rackcast.read`.
    """
    with recorded_warnings() as warnings:
        request, store = Request("compare", source, options), open_registry(registry)
        check_outputs([out, report], request.sources, store)
        loaded = {
            label: load_trained(ref, "forecaster", store, device, trust_pickle)
            for label, ref in _labelled(refs).items()
        }
        inspection = request.read(texts=[text for model, _ in loaded.values() for text in texts_of(learner_of(model))])
        steps = None if horizon is None else horizon_steps(horizon, inspection.frame.index)
        try:
            models = {label: model for label, (model, _) in loaded.items()}
            backtest, task = compare_fitted(models, inspection.frame, steps, origins, rank_by)
            if backtest.failures:
                raise InputError(next(iter(backtest.failures.values())))
        except InputError as error:
            raise InputError(f"{inspection.name}: {error}") from None
        warn_about(inspection)
        model, version = loaded[backtest.scores.index[0]]
        tested = (
            f"Tested {counted(task.horizon, 'step')} ahead at {counted(len(task.origins(())), 'origin')}, "
            f"from {task.tested_from} on. No model had seen those rows."
        )
        scores = {"scores": backtest.scores, "by_channel": backtest.by_channel}
        result = Comparison(
            **scores, model=model, version=version, warnings=warnings, tested=tested, notes=inspection.notes
        )
        if out:
            write_text(out, as_csv(result.by_channel.reset_index()))
        if report:
            write_text(report, result.to_html())
        return result


def _labelled(refs: Any) -> dict[str, Any]:
    labelled = dict(refs) if isinstance(refs, Mapping) else {}
    for number, ref in enumerate([] if labelled else as_list(refs), 1):
        labelled[label_of(ref) + ("" if isinstance(ref, str | Version) else f" {number}")] = ref
    unfitted = [
        ref for ref in labelled.values() if not isinstance(ref, str | Version) and not getattr(ref, "is_fitted", False)
    ]
    if unfitted or not labelled:
        raise InputError("compare takes references, versions or fitted models. To fit and score others, use backtest.")
    return labelled
