"""`auto` plans by what the plugins say that they cost."""

import itertools
import time

import pandas as pd
import pytest
import torch

import rackcast
from fakes import Scripted, Tiny
from rackcast import _limits
from rackcast.forecasting import CostEstimate
from rackcast.training import resuming
from samples import sensors

FH = [1, 2, 3, 4]


def auto(**settings):
    return rackcast.forecaster("auto", **settings).fit(sensors(), fh=FH)


def costing(monkeypatch, *estimate):
    monkeypatch.setattr(Scripted, "_estimate_cost", lambda *_: CostEstimate(*estimate))


def test_limit_in_work_gives_the_same_model_on_a_machine_a_thousand_times_slower(fakes, monkeypatch):
    settings = {"models": {"naive": {}, "linear": {}, "tiny": {"max_steps": 3000}}, "work_s": 10}
    quick = auto(**settings)
    clock = time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: 1000 * clock())
    slow = auto(**settings)
    assert "tiny" in quick.leaderboard_.index
    pd.testing.assert_series_equal(slow.leaderboard_["score"], quick.leaderboard_["score"], check_exact=True)
    pd.testing.assert_frame_equal(slow.predict_interval(), quick.predict_interval(), check_exact=True)


def test_model_that_says_it_is_too_dear_is_never_started(fakes, monkeypatch, tmp_path):
    costing(monkeypatch, 500, 0)
    model = auto(models={"naive": {}, "scripted": {"log": str(tmp_path)}})
    assert "no time" in model.failures_["scripted"]
    assert not list(tmp_path.glob("started-*"))


def test_budget_too_short_for_every_model_still_gives_a_forecast(fakes):
    model = auto(models=["tiny", "scripted"], work_s=1)
    assert (model.best_name_, list(model.failures_)) == ("tiny", ["scripted"])


def test_registry_corrects_an_estimate_by_what_it_took_here(fakes, monkeypatch):
    costing(monkeypatch, 40, 0)
    shared = {"models": ["naive", "scripted"], "registry": rackcast.Registry()}
    assert "scripted" in auto(**shared, budget_s=30).failures_
    auto(**shared, budget_s=600, random_state=1)
    assert not auto(**shared, budget_s=29, random_state=2).failures_
    assert "scripted" in auto(models=shared["models"], budget_s=29).failures_


def test_network_goes_on_from_the_weights_that_it_was_tested_with(fakes):
    models = {"naive": {}, "tiny": {"max_steps": 150}}
    served = auto(models=models, ensemble=False, work_s=100).best_forecaster_
    afresh = Tiny(max_steps=150).fit(sensors(), fh=FH)
    assert served.training_log_["validation_losses"][0] < afresh.training_log_["validation_losses"][0] / 2


def test_weights_of_another_shape_are_not_taken_over():
    with resuming(Tiny().fit(sensors()[["temp"]], fh=FH)):
        resumed = Tiny().fit(sensors(), fh=FH)
    pd.testing.assert_frame_equal(resumed.predict(), Tiny().fit(sensors(), fh=FH).predict())


def test_tested_model_serves_where_the_refit_fails_for_the_machine(fakes, monkeypatch):
    def train(model, data):
        if len(data.longest) > 300:
            raise MemoryError

    monkeypatch.setattr(Scripted, "_train", train)
    model = auto(models={"scripted": {}, "seasonal-naive": {"period": 12}}, ensemble=False)
    assert model.notes_ == ["There was no time to train scripted on the newest rows."]
    assert model.best_forecaster_.predict().index[0] == sensors(401).index[-1]
    assert model.predict().iloc[0].tolist() == pytest.approx(sensors().iloc[-1].tolist())


def test_slow_member_is_dropped_to_keep_within_the_latency(fakes, monkeypatch):
    forecast = Scripted._forecast
    clock, waited_s = time.monotonic, []
    monkeypatch.setattr(time, "monotonic", lambda: clock() + sum(waited_s))
    monkeypatch.setattr(Scripted, "_forecast", lambda *arguments: waited_s.append(100) or forecast(*arguments))
    settings = {"models": {"scripted": {}, "seasonal-naive": {"period": 12}}, "ensemble": False, "budget_s": 1e5}
    free, bounded = auto(**settings), auto(**settings, max_latency_s=90)
    assert (free.best_name_, bounded.best_name_) == ("scripted", "seasonal-naive")
    assert "goes without scripted" in bounded.notes_[0]
    assert free.latency_s_ > 100 > bounded.latency_s_


def test_latency_that_no_model_meets_is_told(cli, tmp_path):
    sensors().to_csv(file := tmp_path / "hall.csv")
    done = cli("forecast", file, "--horizon", 4, "--model", "naive", "--max-latency", "0.001ms", "--work", 5, "--json")
    assert done.json["latency_s"] > 0
    assert "over the limit" in done.json["warnings"][0]


def test_jobs_keep_to_the_cores_that_the_neighbours_leave(monkeypatch):
    seconds = itertools.count()
    monkeypatch.setattr(_limits, "visible_cpus", lambda: 8)
    monkeypatch.setattr(_limits, "cpu_quota", lambda: None)
    monkeypatch.setattr(_limits.Neighbours, "_sample", staticmethod(lambda: (now := next(seconds), 5.2 * now)))
    assert _limits.Neighbours().free_cores() == 3
    monkeypatch.delenv("OMP_NUM_THREADS")
    torch.set_num_threads(4)
    try:
        with _limits.at_most_threads(3):
            assert torch.get_num_threads() == 3
        assert torch.get_num_threads() == 4
    finally:
        torch.set_num_threads(1)
