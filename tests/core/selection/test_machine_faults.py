"""What a machine did to a job is not remembered as the model's doing."""

import contextlib
import time
from dataclasses import replace

import pytest

import rackcast
from fakes import Scripted
from rackcast._scheduling import Placement
from rackcast._selection import _race, _select
from rackcast.forecasting import CostEstimate
from rackcast.tuning import TunedForecaster
from samples import sensors

FH = [1, 2, 3, 4]
MACHINES_FAULTS = [
    RuntimeError("The NVIDIA driver on your system is too old"),
    MemoryError(),
    FileNotFoundError("weights.safetensors"),
    rackcast.InputError("There is no backbone at /models/lag-llama."),
]
FAULTS = [*((error, True) for error in MACHINES_FAULTS), (ValueError("the matrix is singular"), False)]


@contextlib.contextmanager
def training(replacement):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Scripted, "_train", replacement)
        yield


def failing(error, when=lambda model: True):
    def train(model, _):
        if when(model):
            raise error

    return training(train)


def study():
    return TunedForecaster(model="scripted", tuner="random", trials=4, registry=rackcast.Registry(), study="s")


def auto(models=("naive", "scripted"), **settings):
    return rackcast.forecaster("auto", models=models, registry=rackcast.Registry(), **settings).fit(sensors(), fh=FH)


def runs_of(plugin):
    return [run for run in rackcast.Registry().runs.find() if run.plugin == plugin]


@pytest.mark.parametrize(("error", "again"), FAULTS, ids=repr)
def test_trial_runs_again_only_if_it_failed_for_its_machine(fakes, error, again):
    with failing(error, lambda model: model.bias > 0.58):
        first = study().fit(sensors(), fh=FH).trials_
    second = study().fit(sensors(), fh=FH).trials_
    assert set(first["status"]) == {"ok", "failed"}
    assert second["status"].tolist() == (["ok"] * 4 if again else first["status"].tolist())
    assert second["bias"].tolist() == first["bias"].tolist()
    assert [run.trial for run in rackcast.Registry().runs.find(study="s")] == [0, 1, 2, 3]


def test_failure_that_the_first_release_recorded_runs_again(fakes):
    with failing(ValueError()), pytest.raises(rackcast.PluginError):
        study().fit(sensors(), fh=FH)
    runs = rackcast.Registry().runs
    for run in runs.find(study="s"):
        details = {name: value for name, value in run.details.items() if name not in ("fault", "may_work_later")}
        assert runs.update(replace(run, details=details), owned_by=None, status="failed")
    assert set(study().fit(sensors(), fh=FH).trials_["status"]) == {"ok"}


@pytest.mark.parametrize(("error", "again"), FAULTS, ids=repr)
def test_selection_is_made_again_only_if_a_model_failed_for_its_machine(fakes, error, again):
    with failing(error):
        assert "scripted" in auto().failures_
    assert ("scripted" in auto().leaderboard_.index) == again


def test_selection_that_had_no_time_for_a_cheap_model_is_not_served_again(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_race, "_SHORTEST_CHEAP_S", 3600)
        patch.setattr("rackcast_baselines.LinearForecaster._estimate_cost", lambda *_: CostEstimate(3600, 0))
        assert "no time" in auto(["naive", "linear"]).failures_["linear"]
    assert "linear" in auto(["naive", "linear"]).leaderboard_.index


def test_selection_on_a_machine_that_gave_it_no_core_is_not_served_again(fakes, monkeypatch):
    monkeypatch.setattr(_race, "_SHORTEST_SLOW_S", 0.1)
    monkeypatch.setattr(_race, "_import_optimiser", lambda: None)
    monkeypatch.setattr(Scripted, "_estimate_cost", lambda *_: CostEstimate(0.1, 0))
    searches, search = [], _select._search
    monkeypatch.setattr(_select, "_search", lambda *arguments: searches.append(1) or search(*arguments))
    with training(lambda model, _: time.sleep(model.max_time_s)):
        auto(["scripted", "seasonal-naive"], budget_s=3)
    monkeypatch.setattr(_select, "_STARVED", 1000)  # whatever else this machine is doing
    for _ in range(2):
        auto(["scripted", "seasonal-naive"], budget_s=3)
    assert len(searches) == 2


def test_selection_whose_budget_is_only_too_short_for_slow_models_is_served_again(fakes):
    assert "no time" in auto(budget_s=4).failures_["scripted"]
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(Placement, "open")
        assert "no time" in auto(budget_s=4).failures_["scripted"]


def test_starting_workers_is_not_charged_to_the_budget(monkeypatch):
    open_pool, clock, start_s = Placement.open, time.monotonic, []

    def slowly(*arguments):
        start_s.append(3600)
        return open_pool(*arguments)

    monkeypatch.setattr(Placement, "open", slowly)
    monkeypatch.setattr(time, "monotonic", lambda: clock() + sum(start_s))
    assert not auto(["naive", "linear"]).failures_


def test_run_records_its_device_and_its_peak_memory(fakes):
    with training(lambda *_: [b"x" * 200 * 2**20, time.sleep(0.3)]):
        auto()
    naive, scripted = (runs_of(plugin)[0].details for plugin in ("naive", "scripted"))
    assert (scripted["device"], scripted["peak_gpu_bytes"]) == ("cpu", None)
    assert scripted["peak_bytes"] - naive["peak_bytes"] == pytest.approx(200 * 2**20, rel=0.2)


def test_backbone_that_does_not_fit_on_the_gpu_goes_to_the_cpu(fakes, gpus, tmp_path, monkeypatch):
    gpus(1)
    with (tmp_path / "model.safetensors").open("wb") as sparse:
        sparse.truncate(3 * 2**30)
    monkeypatch.setattr(Scripted, "backbone", str(tmp_path), raising=False)
    with pytest.warns(rackcast.RackcastWarning, match="needs at least 3.0 GiB on cuda:0"):
        auto()
    assert [(run.status, run.details["device"]) for run in runs_of("scripted")] == [("ok", "cpu")]


def test_interruption_just_after_a_claim_gives_the_trial_back(fakes, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("rackcast.tuning._study.Study._start", interrupted)
    with pytest.raises(KeyboardInterrupt):
        study().fit(sensors(), fh=FH)
    assert [(run.status, run.owner) for run in runs_of("scripted")] == [("running", None)]
