import tracemalloc

import numpy as np
import pandas as pd
import pytest
import torch

import rackcast
from fakes import Tiny
from rackcast.training import masked_loss, resolve_device
from samples import sensors

FH = [1, 2, 3, 4]


def test_missing_targets_add_nothing_to_the_loss_or_its_gradient():
    forecast = torch.tensor([1.0, 5.0, 2.0], requires_grad=True)
    loss = masked_loss(forecast, torch.tensor([0.0, torch.nan, 5.0]), "mse")
    loss.backward()
    assert (loss.item(), forecast.grad.tolist()) == (5.0, [1.0, 0.0, -3.0])
    assert masked_loss(forecast, torch.full((3,), torch.nan)).item() == 0


@pytest.mark.parametrize("per_channel", [False, True])
def test_network_learns_the_daily_cycle(per_channel):
    y = sensors(800)
    models = {"tiny": Tiny(max_steps=300, learning_rate=0.01, per_channel=per_channel)}
    assert rackcast.backtest(y, 4, models).scores.loc["tiny", "vs_naive"] < 0.4


def test_early_stopping_restores_the_best_weights():
    model = Tiny(max_steps=5000, learning_rate=0.5, check_every=5, patience=2).fit(sensors(), fh=FH)
    log = model.training_log_
    assert log["stopped_by"] == "patience"
    assert log["best_step"] == 5 * np.argmin(log["validation_losses"]) < log["steps"]
    stopped_at_best = model.clone().set_params(max_steps=log["best_step"]).fit(sensors(), fh=FH)
    pd.testing.assert_frame_equal(model.predict(), stopped_at_best.predict())


def test_time_limit_ends_training():
    assert (
        Tiny(max_steps=10**9, patience=10**9, max_time_s=0.2).fit(sensors(), fh=FH).training_log_["stopped_by"]
        == "max_time_s"
    )


def test_training_leaves_the_callers_random_state_alone():
    before = torch.get_rng_state()
    first, second = (Tiny(random_state=seed).fit(sensors(), fh=FH).predict() for seed in (1, 2))
    assert torch.equal(before, torch.get_rng_state())
    assert not first.equals(second)


def test_diverging_loss_is_a_failure_with_a_remedy():
    with pytest.raises(rackcast.PluginError, match="lower learning_rate"):
        Tiny(learning_rate=1e30, loss="mse").fit(sensors(), fh=FH)


def test_window_normalisation_makes_the_forecast_follow_a_shift_in_level():
    y = sensors()
    model = Tiny().fit(y, fh=FH)
    np.testing.assert_allclose(model.forecast_origins(y + 50, [300]), model.forecast_origins(y, [300]) + 50, rtol=1e-4)


def test_all_origins_are_forecast_whatever_the_batch_size():
    y, origins = sensors(), np.arange(300, 400)
    model = Tiny().fit(y[:300], fh=FH)
    forecasts = []
    for model.batch_size in (16, 32):
        forecasts.append(model.forecast_origins(y, origins))
    assert forecasts[0].shape == (100, 4, 2)
    np.testing.assert_allclose(*forecasts, rtol=1e-5)


def test_windows_are_never_copied_out_whole():
    y = sensors(100_000)
    Tiny().fit(y[:100], fh=FH)  # so that imports are not counted
    tracemalloc.start()
    Tiny(context_length=200, max_steps=3).fit(y, fh=FH)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < y.size * 200 * 4 / 5


def test_fit_holds_one_standardised_copy_of_gappy_covariates_at_a_time():
    y = sensors(20_000)[["temp"]]
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(len(y), 40)), y.index).add_prefix("sensor")
    X = X.mask(X.abs() > 3)
    Tiny().fit(y[:100], X[:100], fh=FH)  # so that imports are not counted
    tracemalloc.start()
    Tiny(max_steps=3).fit(y, X, fh=FH)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3.5 * X.to_numpy().nbytes


def test_pretraining_on_a_panel_gives_fit_its_starting_weights():
    panel = pd.concat({seed: sensors(seed=seed) * (seed + 1) for seed in range(4)}, names=["rack"])
    short = sensors(104, seed=9)[["temp"]]
    settings = {"per_channel": True, "learning_rate": 0.01}
    pretrained = Tiny(max_steps=300, **settings).pretrain(panel, fh=FH)
    pretrained.max_steps = 0
    errors = [
        (one.fit(short[:100], fh=FH).predict() - short[100:]).abs().mean(axis=None)
        for one in (pretrained, Tiny(max_steps=0, **settings))
    ]
    assert errors[0] < errors[1] / 2


def test_absent_gpu_is_a_clear_error():
    with pytest.raises(rackcast.InputError, match=r"no device 'cuda:99'.*cpu"):
        Tiny(device="cuda:99").fit(sensors(), fh=FH)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
def test_model_trained_on_cuda_forecasts_the_same_on_the_cpu(fakes):
    assert resolve_device().type == "cuda"
    model, registry = Tiny(device="cuda").fit(sensors(), fh=FH), rackcast.Registry()
    assert next(model.network_.parameters()).is_cuda
    loaded = registry.load(registry.save("m", model).ref, device="cpu")
    pd.testing.assert_frame_equal(loaded.predict(), model.predict(), rtol=1e-3)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
def test_cuda_memory_returns_to_its_baseline_after_a_backtest(fakes):
    rackcast.backtest(sensors(), 4, {"scripted": {}, "Peeks": {}}, device="cuda")
    baseline = torch.cuda.memory_allocated()
    rackcast.backtest(sensors(), 4, {"scripted": {"fault": "memory"}, "Peeks": {}}, device="cuda", folds=10)
    assert torch.cuda.memory_allocated() == baseline
