import re

import numpy as np
import pandas as pd
import pytest

import rackcast
from fakes import Scripted
from rackcast._selection import _entrants
from rackcast._selection._blending import blend
from rackcast.plugins import Int
from rackcast.testing import conformance_checks
from rackcast.tuning import TunedForecaster
from samples import sensors

FH = [1, 2, 3, 4]
PLAIN = ["naive", "seasonal-naive"]


def auto(y=None, **settings):
    return rackcast.forecaster("auto", **settings).fit(sensors() if y is None else y, fh=FH)


def mixed(rows=900):
    """One channel that repeats, and one that wanders: each baseline is right for just one."""
    return sensors(rows).assign(power=np.random.default_rng(0).normal(size=rows).cumsum())


def test_installed_plugins_join_with_no_further_step_and_the_winner_sees_all_rows(fakes):
    model = auto(budget_s=600, ensemble=False)
    assert set(model.leaderboard_.index) == {"naive", "seasonal-naive", "linear", "lightgbm", "tiny", "plain"}
    assert model.best_name_ == model.leaderboard_.index[0]
    assert model.best_forecaster_.cutoff[0] == sensors().index[-1]
    assert not rackcast.Registry().runs.find()


@pytest.mark.parametrize(
    ("fault", "cause"), [("raise", "fan fell off"), ("nan", "not finite"), ("hang", "past its limit")]
)
def test_failing_plugin_is_recorded_and_passed_over(fakes, fault, cause):
    registry = rackcast.Registry()
    model = auto(models={"scripted": {"fault": fault}, "naive": {}}, budget_s=14, registry=registry)
    assert model.best_name_ == "naive"
    assert cause in model.failures_["scripted"]
    assert {run.plugin: run.status for run in registry.runs.find()} == {"naive": "ok", "scripted": "failed"}


def test_slow_model_is_passed_over_when_the_budget_is_too_short(fakes):
    model = auto(models=["tiny", "naive"], work_s=2)
    assert "no time" in model.failures_["tiny"]
    enough_s = int(re.fullmatch(r"There was no time for tiny; a budget of about (\d+) s would do.", *model.notes_)[1])
    assert not auto(models=["tiny", "naive"], work_s=enough_s).failures_


def test_ensemble_weighs_each_channel_by_itself_and_is_stored_as_one_version(cli):
    registry, model = rackcast.Registry(), auto(mixed(), models=PLAIN)
    assert (model.best_name_, model.leaderboard_.index[0]) == ("ensemble", "ensemble")
    weights = dict(zip(model.members_, model.weights_.mean(axis=1), strict=True))
    assert weights["seasonal-naive"][0] > 0.5 < weights["naive"][1]
    version = registry.save("hall", model)
    lineage = version.details["lineage"]
    assert {name: one["score"] for name, one in lineage.items()} == model.leaderboard_["score"][PLAIN].to_dict()
    assert sum(one["weight"] for one in lineage.values()) == pytest.approx(1)
    assert "period=None" in cli("models", "show", "hall").out.partition("member seasonal-naive:")[2]
    loaded = registry.load("hall")
    for one in (model, loaded):
        one.update(mixed(1000)[900:], update_params=False)
    pd.testing.assert_frame_equal(loaded.predict_interval(), model.predict_interval())


def test_blending_finds_planted_weights_and_invents_none():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(2, 200, 9, 3)).astype(np.float32)
    assert blend(np.stack([noise[0], 2 * noise[0]])) is None
    overall = blend(noise)
    assert (overall.kind, overall.weights.mean(axis=(1, 2)).tolist()) == (
        "overall",
        pytest.approx([0.5, 0.5], abs=0.11),
    )
    early = (np.arange(9) < 4)[:, None]
    by_step = blend(noise * np.stack([np.where(early, 0.1, 1), np.where(early, 1, 0.1)])[:, None])
    assert by_step.kind == "by step"
    assert by_step.weights[0, 0, 0] > 0.5 > by_step.weights[0, -1, 0]


def test_backbone_is_not_imported_on_a_budget_that_importing_would_break(monkeypatch):
    monkeypatch.setattr(_entrants, "_imported", set())
    assert "no time" in auto(budget_s=4).failures_["plag-llama"]


def test_backbone_follows_the_other_cheap_models_whatever_the_order_given():
    registry = rackcast.Registry()
    auto(models={"plag-llama": {"context_length": 2}, "linear": {}}, budget_s=600, registry=registry)
    assert [run.plugin for run in registry.runs.find()][:2] == ["linear", "plag-llama"]


def test_repeat_on_unchanged_data_trains_nothing_and_new_candidates_reuse_stored_runs(fakes, tmp_path):
    registry, models = rackcast.Registry(), {"scripted": {"log": str(tmp_path), "bias": 9.0}, "seasonal-naive": {}}
    first = auto(models=models, registry=registry)
    runs = len(registry.runs.find())
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr("rackcast.forecasting.Forecaster._learn")
        pd.testing.assert_frame_equal(
            auto(models=models, registry=registry).predict_interval(), first.predict_interval()
        )
    assert len(registry.runs.find()) == runs
    auto(models=models | {"linear": {}}, registry=registry)
    assert len(list(tmp_path.glob("started-*"))) == 1
    auto(sensors(401), models=models, registry=registry)
    assert len(list(tmp_path.glob("started-*"))) == 2


@pytest.mark.parametrize(
    ("studied", "name", "used"),
    [(sensors(300), "hall", True), (sensors(), None, True), (sensors(500), "hall", False), (sensors(300), "b", False)],
    ids=["earlier rows", "same rows", "later rows", "another name"],
)
def test_study_lends_its_settings_only_to_its_own_data(studied, name, used):
    registry = rackcast.Registry()
    search = {"model": "seasonal-naive", "search_space": {"period": Int(2, 9)}, "tuner": "random", "trials": 2}
    TunedForecaster(**search, registry=registry, name=name).fit(studied, fh=FH)
    assert ("seasonal-naive (tuned)" in auto(models=PLAIN, registry=registry, name="hall").leaderboard_.index) == used


@pytest.mark.parametrize(
    ("champion", "rows", "promote", "reason"),
    [
        ("naive", 300, True, "takes its place"),
        ("linear", 300, False, "above the champion's"),
        ("seasonal-naive", 300, False, "0.0 % below"),
        ("naive", 395, False, "horizons of rows that are new"),
    ],
)
def test_challenger_is_promoted_only_if_really_better_on_unseen_rows(champion, rows, promote, reason):
    verdict = auto(models=["seasonal-naive"]).challenge(rackcast.forecaster(champion).fit(sensors()[:rows], fh=FH))
    assert (verdict.promote, reason in verdict.reason) == (promote, True)


def test_champion_for_other_channels_is_not_compared():
    assert "cannot be compared" in auto(models=PLAIN).challenge(Scripted().fit(sensors(300)[["temp"]], fh=FH)).reason


def test_best_stored_model_within_limits():
    registry = rackcast.Registry()
    small, accurate = (registry.save("hall", auto(models=[name])) for name in ("naive", "linear"))
    assert registry.best("hall").ref == accurate.ref
    assert registry.best("hall", max_size=small.size).ref == small.ref
    with pytest.raises(rackcast.InputError, match="within those limits"):
        registry.best("hall", max_latency_s=1e-9)
    newer = registry.save("hall", auto(sensors(500), models=["naive"]))
    assert registry.best("hall").ref == newer.ref


@pytest.mark.parametrize("check", conformance_checks("auto", "forecaster"), ids=str)
def test_conforms(check):
    check()
