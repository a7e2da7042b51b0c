"""Of very many channels, models learn from a sample and forecast all."""

import numpy as np
import pandas as pd
import pytest

import rackcast
from rackcast._selection import _fleet
from rackcast.forecasting import _taking

FH = list(range(1, 7))


@pytest.fixture(autouse=True)
def small_sample(monkeypatch):
    for name, value in {"_SAMPLE": 12, "_MOST_CHANNELS": 20, "_CHANNELS_IN_A_JOB": 16}.items():
        monkeypatch.setattr(_fleet, name, value)


def fleet(rows):
    """Simulated racks of very different sizes, each with its own busy hour. One is switched off."""
    rng = np.random.default_rng(0)
    sizes, phases = np.exp(rng.normal(0, 3, 60)), rng.uniform(0, 7, 60)
    values = sizes * (9 + np.sin(2 * np.pi * np.arange(600)[:, None] / 24 + phases) + rng.normal(0, 0.2, (600, 60)))
    index = pd.date_range("2025-01-06", periods=600, freq="h")
    return pd.DataFrame(values, index).add_prefix("rack").assign(rack7=0.0)[:rows]


def auto(y, **settings):
    models = {"naive": {}, "linear": {}, "lightgbm": {"max_trees": 60}, "tiny": {}}
    return rackcast.forecaster("auto", **{"models": models, "work_s": 100} | settings).fit(y, fh=FH)


def test_channels_outside_the_sample_are_forecast_as_well_and_with_bands_that_hold(fakes):
    y, model = fleet(600), auto(fleet(480))
    sample = model._selection.run.task.channels
    assert len(sample) == 12
    assert "fleet" in model.failures_["tiny"]
    assert model.notes_ == ["The models were trained and tested on 12 of 60 channels."]

    origins = np.arange(480, 594, 3)
    low, point, high = model.forecast_origins(y, origins, alpha=[0.05, 0.5, 0.95])
    truth = y.to_numpy()[origins[:, None] + np.arange(6)]
    errors = pd.Series(np.abs(point - truth).mean(axis=(0, 1)), y.columns) / y.std()
    assert errors.drop(sample).mean() < 1.05 * errors[sample].mean()
    assert ((low <= truth) & (truth <= high))[..., ~y.columns.isin(sample)].mean() == pytest.approx(0.9, abs=0.04)
    assert (model.predict()["rack7"] == 0).all()


def test_fleet_is_stored_updated_and_challenged_whole(fakes):
    registry, model = rackcast.Registry(), auto(fleet(480), bounds={"rack3": (0, 1e-3)})
    registry.save("fleet", model)
    loaded = registry.load("fleet")
    for one in (model, loaded):
        one.update(fleet(520)[480:], update_params=False)
    pd.testing.assert_frame_equal(loaded.predict_interval(), model.predict_interval())
    assert list(model.predict()) == list(fleet(1))
    assert model.predict()["rack3"].max() <= 1e-3
    champion = rackcast.forecaster("naive").fit(fleet(300), fh=FH)
    assert auto(fleet(480)).challenge(champion).promote
    assert len(champion.channels_) == 60


def test_single_winner_serves_the_whole_fleet_from_the_workflow():
    result = rackcast.forecast(fleet(480), 6, model="linear", settings={"bounds": (None, 5)}, work=10)
    assert result.table["upper"].max() == 5
    assert result.table["channel"].unique().tolist() == list(fleet(1))
    assert len(result.evidence.errors) == 12


def test_workers_share_out_the_channels_and_give_the_same_model(monkeypatch):
    y, plain = fleet(480), ["naive", "seasonal-naive"]
    y.iloc[300, ::9] *= 50
    alone = auto(y, models=plain)
    monkeypatch.setattr(_taking, "_recent_guards", {})
    monkeypatch.setattr("rackcast.forecasting.Forecaster._fit_guard", None)  # in this process
    divided = auto(y, models=plain, workers=2)
    assert len(alone.set_aside()) == 7
    pd.testing.assert_frame_equal(divided.set_aside(), alone.set_aside())
    pd.testing.assert_frame_equal(divided.predict_interval(), alone.predict_interval())
