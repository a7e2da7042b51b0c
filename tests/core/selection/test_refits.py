"""Under a name, each fit builds on the last."""

import numpy as np
import pandas as pd
import pytest

import rackcast
from fakes import Scripted, Tiny
from rackcast.forecasting import CostEstimate, Forecaster
from samples import sensors

FH = [1, 2, 3, 4]
ROWS = sensors(900)
NETWORK = {"naive": {}, "tiny": {"max_steps": 100}}


def refit(rows, models=NETWORK, name="hall", **settings):
    settings = {"models": models, "name": name, "registry": rackcast.Registry(), "work_s": 100} | settings
    return rackcast.forecaster("auto", **settings).fit(rows, fh=FH)


def tested_times(model):
    task = model._selection.run.task
    return task.y.index[task.folds[0].origins[()]]


tested_times.__test__ = False


@pytest.fixture
def scored(monkeypatch):
    """For each batch of forecasts by the network: the last row that it had seen, and their origins."""
    batches, forecast = [], Forecaster.forecast_origins

    def spy(model, y, origins, *arguments, **keywords):
        batches.append((model.cutoff[0], y.index[origins]))
        return forecast(model, y, origins, *arguments, **keywords)

    monkeypatch.setattr(Tiny, "forecast_origins", spy)
    return batches


def test_refit_keeps_the_earlier_forecasts_and_scores_only_new_origins(fakes, scored):
    first = refit(ROWS[:500])
    second = refit(ROWS[:540])
    (_, before), (seen, after) = scored
    assert seen == ROWS.index[499] < after[0]
    assert tested_times(second).tolist() == [*before, *after]
    assert len(tested_times(second)) > len(tested_times(first))


def test_nothing_is_scored_on_rows_that_it_saw_however_the_rows_arrive(fakes, scored):
    for start, end in [(0, 500), (0, 502), (0, 503), (40, 560), (40, 560), (40, 900), (40, 700), (0, 720)]:
        assert np.isfinite(refit(ROWS[start:end]).predict_interval()).all(axis=None)
    assert len(scored) >= 6
    assert all(seen < origins[0] for seen, origins in scored)


def test_network_goes_on_from_its_stored_weights(fakes):
    losses = [
        refit(ROWS[:end], ensemble=False).members_["tiny"].training_log_["validation_losses"] for end in (500, 520)
    ]
    assert losses[1][0] == pytest.approx(min(losses[0]), rel=0.15)
    assert losses[1][0] < losses[0][0]


@pytest.mark.parametrize(
    ("before", "name"),
    [(ROWS[:700], "hall"), (sensors(480, seed=1), "hall"), (ROWS[:480], "another"), (ROWS[100:480], "hall")],
    ids=["later rows", "other readings", "another name", "fewer early rows"],
)
def test_fit_that_is_not_the_past_of_these_rows_lends_nothing(fakes, before, name):
    refit(before, name=name)
    pd.testing.assert_frame_equal(refit(ROWS[:500]).predict(), refit(ROWS[:500], registry=None).predict())


def test_models_that_had_no_turn_get_one_in_later_refits_of_the_same_rows(fakes, monkeypatch):
    for slow in (Scripted, Tiny):
        monkeypatch.setattr(slow, "_estimate_cost", lambda *_: CostEstimate(9, 0))
    fits = [refit(ROWS[:500], ["naive", "tiny", "scripted"], work_s=20) for _ in range(2)]
    assert [list(model.failures_) for model in fits] == [["scripted"], []]
    assert "Later fits under this name try them in turn" in fits[0].notes_[0]
    monkeypatch.delattr(Forecaster, "_learn")
    assert not refit(ROWS[:500], ["naive", "tiny", "scripted"], work_s=20).failures_


def test_series_of_a_panel_are_each_carried_on(fakes):
    def panel(end):
        return pd.concat({"a": ROWS[:end], "b": 2 * ROWS[:end]}, names=["hall"])

    origins = [refit(panel(end))._selection.run.task.folds[0].origins for end in (500, 540)]
    for key, first in origins[0].items():
        assert origins[1][key][: len(first)].tolist() == first.tolist()
        assert origins[1][key][-1] > 500


def test_cache_frees_what_an_entry_replaces():
    registry = rackcast.Registry()
    registry.cache.put("shared", {"file": b"kept"})
    for content in (b"old" * 1000, b"new"):
        registry.cache.put("key", {"file": content, "other": b"kept"})
    registry.cache.put("key", {"file": b"new"})
    assert registry.cache.get("shared") == {"file": b"kept"}
    assert registry.gc() == len(b"kept" + b"new")
