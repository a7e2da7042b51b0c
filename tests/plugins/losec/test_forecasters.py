import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import torch

import rackcast
from rackcast import InputError
from rackcast.plugins._host import installed
from rackcast_losec import LagLlama, LosecForecaster, PlagLlamaForecaster
from rackcast_losec._backbone.architecture import RELEASED

FH = [1, 2]
BRIEF = {"max_steps": 6, "max_windows": 16, "context_length": 4, "learning_rate": 1e-4}


@pytest.fixture(scope="module")
def zero_shot(racks):
    return PlagLlamaForecaster().fit(racks[:350], fh=FH)


@pytest.fixture(scope="module")
def losec(racks):
    return LosecForecaster(max_steps=100).fit(racks[:350], fh=FH)


@pytest.fixture
def encoded_windows(monkeypatch):
    """The size of each batch that passes through the backbone."""
    sizes, encode = [], LagLlama.encode
    monkeypatch.setattr(
        LagLlama, "encode", lambda self, values, *rest: sizes.append(len(values)) or encode(self, values, *rest)
    )
    return sizes


def first_step_errors(model, racks):
    return (racks[350:] - model.forecast_origins(racks, range(350, 400))[:, 0]).abs().mean()


def test_zero_shot_trains_nothing_and_beats_the_last_value(zero_shot, racks):
    assert zero_shot.training_log_["steps"] == 0
    assert (first_step_errors(zero_shot, racks) < racks.diff()[350:].abs().mean()).all()


@pytest.mark.parametrize(("slope", "swing", "rows"), [(0.5, 0, 1440), (-3, 0, 60), (0.05, 2, 600)])
def test_zero_shot_follows_a_steady_climb(slope, swing, rows):
    hours = np.arange(rows + 24)
    truth = 100 + slope * hours + swing * np.sin(2 * np.pi * hours / 24)
    y = pd.Series(truth + np.random.default_rng(0).normal(0, 0.1, len(hours)))[:rows]
    forecast = PlagLlamaForecaster(calibration_origins=2).fit(y, fh=range(1, 25)).predict()
    np.testing.assert_allclose(forecast, truth[rows:], atol=0.5)


def test_released_weights_get_the_authors_tokens_from_the_raw_rows(reference, released):
    """The literal version: the robust scaler, lags, units and calendar, in the sensor's own units."""
    rng, times = np.random.default_rng(0), pd.date_range("2025-03-01", periods=700, freq="h")
    y = pd.Series(500 + 20 * rng.normal(size=700) + 900 * (rng.random(700) < 0.02), times)
    loc, scale = np.sort(y)[349], y.quantile(0.75) - y.quantile(0.25)
    scaled, tokens = (np.r_[np.zeros(1124 - 700), y] - loc) / scale, []
    for row, at in zip(range(1092, 1124), times[-32:], strict=True):
        clock = [0, 0, at.hour / 23, at.day_of_week / 6, (at.day - 1) / 30, (at.day_of_year - 1) / 365]
        tokens.append([*scaled[row - np.array(RELEASED.lags)], np.log1p(loc), np.log(scale), *np.subtract(clock, 0.5)])
    mean = reference.param_proj.proj[1](reference(torch.tensor([tokens], dtype=torch.float32))[0, -1]).item()
    model = PlagLlamaForecaster(backbone=released.write(), calibration_origins=1).fit(y, fh=[1])
    assert model.predict().item() == pytest.approx(loc + scale * mean, abs=1e-3 * scale)


def test_losec_learns_that_one_channel_leads_another(losec, zero_shot, racks):
    assert first_step_errors(losec, racks)["temp"] < 0.3 * first_step_errors(zero_shot, racks)["temp"]


def test_untrained_losec_is_the_zero_shot_model(zero_shot, racks):
    untrained = LosecForecaster(max_steps=0).fit(racks[:350], fh=FH)
    pd.testing.assert_frame_equal(untrained.predict(), zero_shot.predict())


def test_losec_is_plag_llama_with_the_losec_adapter(racks):
    named = LosecForecaster(**BRIEF, batch_size=4, cluster_ratio=1.0)
    composed = PlagLlamaForecaster(**BRIEF, batch_size=4, adapter=rackcast.adapter("losec", cluster_ratio=1.0))
    pd.testing.assert_frame_equal(named.fit(racks, fh=FH).predict(), composed.fit(racks, fh=FH).predict())
    assert named.training_log_ == composed.training_log_


def test_average_transfer_is_the_mean_of_the_hidden_features_and_needs_no_head(racks):
    y = racks.reset_index(drop=True)
    backbone, values = LagLlama(horizon=2), torch.tensor(y.to_numpy(), dtype=torch.float32)[None]
    with torch.no_grad():
        loc, scale = backbone.scaler(values)
        first_step = (loc + scale * backbone(values).mean(dim=-1))[0, :, 0]
        backbone.head.loc.bias += 5
    forecast = PlagLlamaForecaster(transfer="average").fit(y, fh=FH).predict()
    np.testing.assert_allclose(forecast.iloc[0], first_step, rtol=1e-4)
    other_head = PlagLlamaForecaster(backbone=backbone, transfer="average").fit(y, fh=FH)
    pd.testing.assert_frame_equal(other_head.predict(), forecast)


def test_huber_loss_is_equation_six_over_delta():
    forecast, target = torch.tensor([0.1, 2.0, 9.0]), torch.tensor([0.0, 0.0, torch.nan])
    within, beyond = 0.5 * 0.1**2, 0.5 * (2.0 - 0.5 * 0.5)
    assert LosecForecaster(huber_delta=0.5)._loss(forecast, target) == pytest.approx((within + beyond) / 2 / 0.5)


@pytest.mark.parametrize("mode", [{"adapter": "losec"}, {"adapter": "lora"}, {"fine_tune": True}], ids=str)
def test_only_fine_tuning_changes_the_backbone(mode, racks):
    with pytest.warns(rackcast.RackcastWarning, match="Too few rows"):  # so the last weights are kept, good or not
        model = PlagLlamaForecaster(**BRIEF, **mode).fit(racks[:20], fh=FH)
    weights = {name.replace(".base_layer", ""): w for name, w in model._backbone.network.state_dict().items()}
    unchanged = all(torch.equal(weights[name], w) for name, w in LagLlama().network.state_dict().items())
    assert unchanged == ("adapter" in mode)

    registry = rackcast.Registry()
    registry.save("hall", model)
    pd.testing.assert_frame_equal(registry.load("hall").predict(), model.predict())


def test_backbone_runs_once_per_window_however_many_epochs(racks, encoded_windows):
    def windows_encoded(epochs, cache_mb):
        encoded_windows.clear()
        LosecForecaster(**BRIEF | {"max_steps": 2 * epochs}, cache_mb=cache_mb, gain_confidence=None).fit(racks, fh=FH)
        return sum(encoded_windows)

    assert windows_encoded(5, cache_mb=10) == windows_encoded(1, cache_mb=10)
    assert windows_encoded(5, cache_mb=0) == windows_encoded(1, cache_mb=0) + 4 * 16


def test_cache_keeps_only_what_fits_and_changes_no_result(racks, encoded_windows):
    window_mb = 3 * (2 * 64 + 2) * 4 / 2**20
    counts, losses = [], []
    for room in (16 + 16, 16 + 10):  # validation comes first
        encoded_windows.clear()
        model = LosecForecaster(**BRIEF, cache_mb=room * window_mb).fit(racks, fh=FH)
        counts.append(sum(encoded_windows))
        losses.append(model.training_log_["validation_losses"])
    assert counts[1] - counts[0] == 2 * 6  # six windows, in the second and third epochs
    assert losses[1] == pytest.approx(losses[0], rel=1e-5)


def test_registry_keeps_a_backbone_once_for_all_its_adapters(zero_shot, losec, racks, tmp_path):
    lora = PlagLlamaForecaster(**BRIEF, adapter=rackcast.adapter("lora", r=2)).fit(racks, fh=FH)
    with rackcast.Registry(tmp_path / "shared.db") as registry:
        for name, model in {"a": zero_shot, "b": losec, "c": lora}.items():
            registry.save(name, model)
        assert registry.load("c").adapter.r == 2
    backbone_bytes = sum(weight.nbytes for weight in LagLlama().parameters())
    with closing(sqlite3.connect(tmp_path / "shared.db")) as database:
        sizes = [size for (size,) in database.execute("select size from rackcast_blobs")]
    assert sum(size >= backbone_bytes for size in sizes) == 1


def test_stored_model_outlives_its_checkpoint_file(released, racks):
    path, registry = released.write(), rackcast.Registry()
    model = LosecForecaster(backbone=path, **BRIEF).fit(racks[:80], fh=FH)
    registry.save("hall", model)
    path.unlink()
    pd.testing.assert_frame_equal(registry.load("hall").predict(), model.predict())


def test_one_adapter_learns_a_panel(racks):
    panel = pd.concat({"east": racks, "west": 2 * racks[:300]}, names=["hall", "time"])
    model = LosecForecaster(**BRIEF).fit(panel, fh=FH)
    assert model.predict()["fan"].groupby("hall").mean().tolist() == pytest.approx([3000, 6000], rel=0.1)
    assert model.attention_maps(("west",)).membership.shape == (3, 2)


def test_sensor_that_fell_silent_long_ago_keeps_its_last_level(zero_shot, racks):
    y = racks.reindex(pd.date_range(racks.index[0], periods=1700, freq="h"))
    y["power"] = y["power"].ffill()
    np.testing.assert_allclose(zero_shot.forecast_origins(y, [1700])[0, :, 1], racks["fan"].iloc[-1], rtol=1e-5)


def test_paper_preset_trains(racks):
    model = LosecForecaster(preset="paper", max_steps=2, max_windows=8).fit(racks, fh=[1, 2, 3, 4])
    config = model.network_.peft_config["default"]
    assert (config.patch_size, config.stride, config.clusters, config.mlp_sizes) == (2, 1, 3, [256, 128, 64, 32])
    assert (config.one_hot, config.affinity, config.lead_rows) == (True, False, 0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"backbone": "absent.ckpt"}, "There is no backbone at absent.ckpt"),
        ({"adapter": "lorra"}, "Did you mean 'lora'"),
        ({"adapter": "lora", "fine_tune": True}, "Give one of the two"),
    ],
)
def test_bad_setting_is_explained(settings, message, racks):
    with pytest.raises(InputError, match=message):
        PlagLlamaForecaster(**settings).fit(racks, fh=FH)


def test_attention_maps_are_labelled_and_their_rows_sum_to_one(losec, racks):
    maps = losec.attention_maps()
    assert list(maps.membership.index) == list(maps.channels.columns) == list(racks.columns)
    for table in (maps.membership, maps.clusters, maps.channels, maps.time):
        np.testing.assert_allclose(table.sum(axis=1), 1, rtol=1e-5)


@pytest.mark.parametrize(("attention", "panels"), [("both", 4), ("channel", 3), ("time", 2)])
def test_plot_shows_the_attentions_that_are_on(attention, panels, racks):
    figure = LosecForecaster(attention=attention, max_steps=0).fit(racks[:100], fh=FH).attention_maps().plot()
    assert sum(bool(axes.get_title()) for axes in figure.axes) == panels


def test_report_has_the_maps_of_losec_only(losec, zero_shot):
    (section,) = installed().report_sections(losec)
    assert len(section.figures) == 1
    assert installed().report_sections(zero_shot) == []
