import numpy as np
import pandas as pd
import pytest
import torch
from scipy.special import ndtri

import rackcast
from rackcast import InputError, RackcastWarning
from rackcast.base import timed
from rackcast.forecasting import BackboneForecaster
from rackcast.forecasting._adapter_gain import share_to_keep
from rackcast.testing import ToyBackbone
from rackcast.training import interpolate_quantiles

FH = [1, 2]
PLUGIN = """
import torch
from torch import nn

from rackcast.adapters import Backbone, ForecastingBackbone, States
from rackcast.plugins import Spec, hookimpl

RACKCAST_API = 2


class Encoder(Backbone):
    def __init__(self, size=8):  # as the first release had it written, and `size` is not kept
        super().__init__(lookback=24, width=size)
        self.layer, self.dropout = nn.Linear(12, size), nn.Dropout(0.5)

    def encode(self, values, seconds=None):
        return self.dropout(self.layer(values.nan_to_num().mT.unfold(2, 12, 12)))


class Persistence(ForecastingBackbone):
    lookback: int = 4
    width: int = 4
    calls = []

    def __post_init__(self):
        self.layer = nn.Linear(4, 4, bias=False)
        nn.init.eye_(self.layer.weight)

    @property
    def cost_s(self):
        return 1.0

    def states(self, inputs):
        self.calls.append(inputs.values.shape)
        last = inputs.values[:, -1:].mT
        hidden = self.layer(inputs.values.mT.nan_to_num() - last)[:, :, None].expand(-1, -1, self.horizon, -1)
        return States(hidden, last, torch.ones_like(last))

    def quantiles(self, states, alpha):
        return states.loc + states.hidden[..., -1] + torch.tensor(alpha).view(-1, 1, 1, 1) - 0.5


@hookimpl
def rackcast_backbones():
    return [Spec(name=name.lower(), summary="", target=f"acme:{name}") for name in ("Encoder", "Persistence")]
"""


@pytest.fixture
def acme(install):
    install("acme", "acme", PLUGIN)
    return __import__("acme")


@pytest.fixture(scope="module")
def racks():
    rng, hours = np.random.default_rng(0), np.arange(500)
    values = np.sin(2 * np.pi * hours[:, None] / 12 + [0, 2]) + rng.normal(0, 0.05, (500, 2))
    return pd.DataFrame(20 + values, pd.date_range("2025-01-06", periods=500, freq="h"), ["a", "b"])


def error(model, y):
    return np.abs(model.forecast_origins(y, range(450, 498))[:, 0] - y[450:498].to_numpy()).mean()


@pytest.mark.parametrize("adapter", ["lora", "losec"])
@pytest.mark.parametrize("backbone", ["encoder", "persistence"])
def test_both_adapters_train_on_the_backbone_of_another_package(backbone, adapter, acme, racks):
    settings = {"max_steps": 60, "learning_rate": 0.01, "batch_size": 16, "calibration_origins": 4}
    model = rackcast.forecaster("plag-llama", backbone=backbone, adapter=adapter, **settings).fit(racks[:450], fh=FH)
    assert model.kept_share_ > 0
    assert error(model, racks) < 0.7 * racks.diff().abs().mean(axis=None)
    (registry := rackcast.Registry()).save("hall", model)
    pd.testing.assert_frame_equal(registry.load("hall").predict_interval(), model.predict_interval())


def test_backbone_object_is_left_unchanged_and_comes_back_from_the_registry(acme, racks):
    backbone, registry = acme.Encoder(size=5), rackcast.Registry()
    weight = backbone.layer.weight.detach().clone()
    model = rackcast.forecaster("plag-llama", backbone=backbone, fine_tune=True, max_steps=5).fit(racks, fh=FH)
    registry.save("hall", model)
    loaded = registry.load("hall")
    pd.testing.assert_frame_equal(loaded.predict(), model.predict())
    assert torch.equal(backbone.layer.weight, weight)
    assert not torch.equal(model._encoder.layer.weight, weight)
    pd.testing.assert_frame_equal(loaded.fit(racks, fh=FH).predict(), model.predict())


def test_frozen_backbone_has_no_dropout_so_the_cache_changes_nothing(acme, racks):
    settings = {"backbone": acme.Encoder(), "max_steps": 4, "max_windows": 8}
    kept, recomputed = (BackboneForecaster(cache_mb=size, **settings).fit(racks, fh=FH) for size in (10, 0))
    pd.testing.assert_frame_equal(kept.predict(), recomputed.predict())


def test_adapter_that_gains_nothing_is_not_kept_and_says_so(acme):
    walk = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 2)).cumsum(axis=0))
    with pytest.warns(RackcastWarning, match="gained no more than chance"):
        model = BackboneForecaster(backbone="persistence", adapter="losec", max_steps=30).fit(walk, fh=FH)
    assert model.kept_share_ == 0
    np.testing.assert_allclose(model.predict(), walk[-1:].to_numpy().repeat(2, axis=0), rtol=1e-5)


def test_gain_must_hold_across_periods_that_do_not_overlap():
    rng, origins = np.random.default_rng(0), np.arange(96)

    def kept(gains, horizon=8):
        return share_to_keep({0: np.ones(96), 1: 1 - gains, 0.5: 1 - gains / 2}, origins, horizon, 0.95)

    assert kept(np.full(96, 0.1)) == 1
    assert 0.7 < kept(0.1 + rng.normal(0, 0.1, 96)) < 0.95
    assert 0 < kept(np.tile([0.25, -0.05], 6).repeat(8)) < 0.25  # the same gain, but every other period loses
    assert kept(1.0 * (origins < 8)) == 0  # one lucky period
    assert kept(np.full(96, 0.1), horizon=96) == 0  # one period in all
    assert np.mean([kept(rng.normal(0, 1, 12).repeat(8)) > 0 for _ in range(400)]) == pytest.approx(0.05, abs=0.025)


def test_dear_backbone_is_calibrated_on_few_origins_and_runs_once_for_a_forecast_and_its_bands(acme, racks):
    model = BackboneForecaster(backbone="persistence").fit(racks, fh=FH)
    assert len(model.residuals_) == 15
    acme.Persistence.calls.clear()
    model.predict(), model.predict_interval(), model.predict_crossing(above=21)
    assert len(acme.Persistence.calls) == 1
    with timed():
        model.predict()
    assert len(acme.Persistence.calls) == 2


@pytest.mark.parametrize("name", ["toy", "lag-llama"])
def test_registered_name_is_a_backbone(name, racks):
    model = rackcast.forecaster("losec", backbone=name, max_steps=1, max_windows=2, calibration_origins=2)
    assert type(model.fit(racks, fh=FH)._encoder) is type(rackcast.backbone(name))


def test_merged_adapter_is_refused_at_saving(racks):
    model = rackcast.forecaster("plag-llama", backbone=ToyBackbone(), adapter="lora", max_steps=1).fit(racks, fh=FH)
    model._peft.merge_and_unload()
    with pytest.raises(InputError, match="merged into its backbone"):
        rackcast.Registry().save("hall", model)


@pytest.mark.parametrize("fitted", [False, True])
def test_pretrained_network_starts_from_its_pretraining_after_loading(fitted, racks):
    def new():
        return rackcast.forecaster("bilstm-mlam", max_steps=3, context_length=8, calibration_origins=2)

    model, registry = new().pretrain(pd.concat({"east": racks, "west": -racks}), fh=FH), rackcast.Registry()
    registry.save("hall", model.clone().fit(racks[:99], fh=FH) if fitted else model)
    again = registry.load("hall").fit(racks, fh=FH).predict()
    pd.testing.assert_frame_equal(again, model.fit(racks, fh=FH).predict())
    assert not again.equals(new().fit(racks, fh=FH).predict())


def test_quantiles_of_a_gaussian_are_interpolated_and_extrapolated_exactly():
    levels, alpha = [0.1, 0.5, 0.8], [0.01, 0.1, 0.3, 0.8, 0.95]
    np.testing.assert_allclose(interpolate_quantiles(torch.tensor(ndtri(levels)), levels, alpha), ndtri(alpha))


def test_dear_model_that_is_named_alone_is_scored_on_few_origins(acme, racks):
    rackcast.forecaster("auto", models={"plag-llama": {"backbone": "persistence"}}).fit(racks, fh=FH)
    assert sum(windows for windows, *_ in acme.Persistence.calls) == 15 + 30 + 15  # calibrate, score, calibrate
