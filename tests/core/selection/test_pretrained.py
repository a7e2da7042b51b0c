"""A downloaded backbone takes part in `auto`, though it is too dear to test everywhere."""

import numpy as np
import pandas as pd
import pytest

import rackcast
from rackcast._selection._blending import pretrained_share
from rackcast_chronos import Chronos2
from samples import put_tiny_chronos, sensors

FH = [1, 2, 3, 4]


@pytest.fixture
def only_chronos(monkeypatch):
    monkeypatch.setenv("RACKCAST_PLUGINS", "rackcast_baselines,rackcast_chronos")
    rackcast.plugins.installed(refresh=True)
    yield
    monkeypatch.undo()
    rackcast.plugins.installed(refresh=True)


@pytest.fixture
def encoded(only_chronos, hub_cache, tmp_path, monkeypatch):
    """Has a tiny Chronos-2 downloaded, which claims a second for each channel. Counts its windows."""
    put_tiny_chronos(hub_cache(tmp_path / "hub"))
    monkeypatch.setattr(Chronos2, "cost_s", 1.0)
    windows, states = [], Chronos2.states
    monkeypatch.setattr(Chronos2, "states", lambda *both: windows.append(len(both[1].values)) or states(*both))
    return windows


def auto(y=None, **settings):
    return rackcast.forecaster("auto", **settings).fit(sensors() if y is None else y, fh=FH)


def test_share_starts_from_the_usual_one_and_follows_the_evidence():
    noise = np.random.default_rng(0).normal(size=(2, 100, 6, 2))

    def share(origins, scale):
        return pretrained_share(noise[0], np.where(np.arange(100)[:, None, None] < origins, scale * noise[1], np.nan))

    assert share(0, 9) == pytest.approx(0.7)
    assert 0.7 > share(2, 3).mean() > share(10, 3).mean() > share(100, 3).mean() == pytest.approx(0.1, abs=0.06)
    assert share(100, 0.1) == pytest.approx(0.95)
    assert share(100, 100) == pytest.approx(0)
    good, bad = share(100, np.array([0.2, 5]))
    assert good > 0.5 > bad


def test_downloaded_backbone_is_tested_in_part_and_the_result_says_so(encoded):
    model = auto(work_s=16)
    assert sum(encoded) == 2
    assert model.notes_ == [
        "chronos is slow, so it was tested at 2 of the 77 origins. The errors shown are scaled from there to all."
    ]
    assert model.leaderboard_.loc["chronos", "score"] > 2 * model.leaderboard_.loc["linear", "score"]
    assert "chronos" not in auto(work_s=600).members_


def test_its_quantiles_are_mixed_in_as_they_are_and_updates_never_run_it(encoded):
    model, alpha = auto(work_s=16), [0.05, 0.25, 0.5, 0.9]
    registry = rackcast.Registry()
    registry.save("hall", model)
    loaded, before = registry.load("hall"), sum(encoded)
    for one in (model, loaded):
        one.update(sensors(460)[400:], update_params=False)
    assert sum(encoded) == before
    mixed = model.predict_quantiles(alpha=alpha)
    pd.testing.assert_frame_equal(loaded.predict_quantiles(alpha=alpha), mixed)

    alone = model.members_["chronos"].update(sensors(460)[400:], update_params=False).predict_quantiles(alpha=alpha)
    share = model.weights_[list(model.members_).index("chronos")].repeat(len(alpha), axis=1)
    rest = ((mixed - share * alone) / (1 - share)).to_numpy().reshape(len(FH), 2, -1)
    assert (np.diff(rest) > 0).all()
    assert rest[..., 2] == pytest.approx(sensors(464)[460:].to_numpy(), rel=0.1)
    assert np.isfinite(model.predict_paths(20, fh=range(1, 10))).all(axis=None)


def test_evidence_on_it_grows_with_each_refit(encoded):
    shared = {"work_s": 16, "registry": rackcast.Registry(), "name": "hall"}
    auto(sensors(440)[:400], **shared)
    later = auto(sensors(440), **shared)
    assert sum(encoded) == 4
    assert "tested at 4 of" in later.notes_[0]


def test_it_is_left_out_where_its_forecast_would_be_too_slow(encoded):
    assert "2.0 times as long" in auto(work_s=16, max_latency_s=1).failures_["chronos"]
    assert not encoded


def test_it_reads_fewer_rows_where_that_makes_its_forecast_quick_enough(encoded, monkeypatch):
    def configure(backbone, *, horizon, context_length, channels):
        backbone.horizon, backbone.asked_for = horizon, context_length or 2048

    monkeypatch.setattr(Chronos2, "configure", configure)
    monkeypatch.setattr(Chronos2, "cost_s", property(lambda backbone: getattr(backbone, "asked_for", 2048) / 2048))
    model = auto(work_s=8, max_latency_s=1)
    assert model.members_["chronos"].context_length == 512
    assert "To keep a forecast quick, chronos reads only the last 512 rows. Raise --max-latency." in model.notes_


def test_wide_data_is_tested_on_some_channels_and_forecast_on_all(encoded, monkeypatch):
    monkeypatch.setattr(Chronos2, "cost_s", 0.1)
    wide = pd.concat([sensors(200, seed=seed).add_suffix(str(seed)) for seed in range(30)], axis=1)
    model = auto(wide, models=["seasonal-naive", "chronos"], work_s=7)
    assert "origins and 24 channels" in model.notes_[0]
    assert model.members_["chronos"].predict().shape == model.predict().shape == (4, 60)


def test_without_weights_nothing_is_downloaded_and_one_line_says_what_would_help(only_chronos, monkeypatch):
    monkeypatch.delattr("rackcast._model_files._download")
    model = auto(work_s=16)
    assert model.notes_ == [
        "A pretrained model would probably lower the error: run `rackcast download chronos-2` once."
    ]
    assert not model.failures_
    assert not auto(models=["naive", "linear"], work_s=16).notes_
