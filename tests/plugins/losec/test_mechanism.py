"""Planted groups and leaders, in simulated channels."""

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from peft import PeftModel
from scipy.signal import lfilter
from sklearn.metrics import adjusted_rand_score

import rackcast
from rackcast.testing import ToyBackbone
from rackcast_losec import LosecAdapter, LosecForecaster
from rackcast_losec._adapters.kinship import Kinship
from rackcast_losec._adapters.leaders import Leaders
from rackcast_losec._adapters.peft_method import blocks_of

ROWS, SPLIT, FH = 1500, 1300, [1, 2, 3]
ORIGINS = np.arange(SPLIT, ROWS - 3, 8)
BRIEF = {"max_steps": 50, "max_windows": 64, "context_length": 4, "calibration_origins": 20, "random_state": 0}
LEADERS = {"same": ["a"], "late": ["a"], "opposite": ["b"], "mixed": ["a", "b"]}


def wandering(rng, channels, rows=ROWS):
    return lfilter([1], [1, -0.9], rng.normal(size=(rows, channels)), axis=0)


@pytest.fixture(scope="module")
def led():
    rng = np.random.default_rng(1)
    y = pd.DataFrame(wandering(rng, 3, ROWS + 20), columns=["a", "b", "alone"])
    y["same"], y["late"], y["opposite"] = y["a"].shift(3), y["a"].shift(15), 500 - 40 * y["b"].shift(6)
    y["mixed"] = y["a"].shift(4) + y["b"].shift(9)
    y = y[20:].reset_index(drop=True)
    return y + 0.05 * y.std().to_numpy() * rng.normal(size=y.shape)


@pytest.fixture(scope="module")
def fitted(led):
    return LosecForecaster(**BRIEF).fit(led[:SPLIT], fh=FH)


def errors(model, y):
    truth = y.to_numpy()[ORIGINS[:, None] + np.arange(3)]
    return abs(model.forecast_origins(y, ORIGINS) - truth).mean(axis=(0, 1)) / y.std()


def test_followers_are_forecast_from_leaders_of_any_delay_sign_and_number(fitted, led):
    assert errors(fitted, led)[list(LEADERS)].max() < 0.2
    assert errors(fitted, led)[["a", "b", "alone"]].between(0.3, 0.65).all()


def test_bands_move_with_the_corrected_forecast(fitted):
    lower, median, upper = fitted.predict_quantiles(alpha=[0.05, 0.5, 0.95])["same"].to_numpy().T
    np.testing.assert_allclose(median, fitted.predict()["same"], rtol=1e-4)
    assert (upper - lower).max() < 2  # its leader's are 3 to 6 wide


@pytest.mark.parametrize("switch", [{"lead_rows": 0}, {"attention": "time"}], ids=str)
def test_followers_gain_little_without_the_leaders(switch, led):
    model = LosecForecaster(**BRIEF | {"max_steps": 10}, **switch, gain_confidence=None).fit(led[:SPLIT], fh=FH)
    assert errors(model, led)[list(LEADERS)].min() > 0.3
    assert "leaders" not in model.attention_maps().effects


def test_leaders_help_a_backbone_that_only_encodes_and_reads_fewer_rows(led):
    model = LosecForecaster(**BRIEF, backbone=ToyBackbone(lookback=8)).fit(led[:SPLIT], fh=FH)
    assert errors(model, led)["late"] < 0.2
    registry = rackcast.Registry()
    registry.save("led", model)
    pd.testing.assert_frame_equal(registry.load("led").predict(), model.predict())


def test_map_of_channels_agrees_with_an_ablation_of_the_rows(fitted, led):
    def moves(y):
        return (fitted.forecast_origins(y, ORIGINS) - y.to_numpy()[ORIGINS - 1, None]) / led.std().to_numpy()

    usual = moves(led)
    ablated = pd.DataFrame(
        {name: abs(moves(led.assign(**{name: np.roll(led[name], 97)})) - usual).mean(axis=(0, 1)) for name in led},
        index=led.columns,
    )
    shown = fitted.attention_maps().channels
    np.testing.assert_allclose(shown, ablated.div(ablated.sum(axis=1), axis=0), atol=0.15)
    assert shown.loc["opposite"].drop("opposite").idxmax() == "b"
    assert shown.loc[list(LEADERS), "alone"].max() < 0.1
    assert fitted.attention_maps().effects.idxmax() == "leaders"


@pytest.mark.parametrize("kind", ["wandering", "cycles", "phases", "one daily cycle"])
def test_planted_groups_become_the_clusters(kind):
    rng = np.random.default_rng(0)
    groups, steps = rng.permutation([0, 0, 1, 1, 1, 2, 2, 2, 2, 2]), np.arange(ROWS)[:, None]
    causes = {
        "wandering": wandering(rng, 3) / 2.3,
        "cycles": np.sin(2 * np.pi * steps / [24, 37, 61]),
        "phases": np.sin(2 * np.pi * (steps / 48 + np.arange(3) / 3)),
        "one daily cycle": 2 * np.sin(2 * np.pi * steps / 288) + wandering(rng, 3) / 2.3,
    }[kind]
    y = pd.DataFrame((causes[:, groups] + 0.3 * rng.normal(size=(ROWS, 10))) * rng.choice([-2, 1, 30], 10))
    model = LosecForecaster(**BRIEF | {"max_steps": 2, "max_windows": 8, "gain_confidence": None})
    membership = model.fit(y.mask(rng.random(y.shape) < 0.02), fh=[1]).attention_maps().membership
    assert adjusted_rand_score(groups, membership.idxmax(axis=1)) == 1
    assert membership.max(axis=1).min() == 1


def test_a_follower_shares_its_leader_s_cluster(fitted):
    cluster = fitted.attention_maps().membership.idxmax(axis=1)
    assert cluster["a"] == cluster["same"] == cluster["late"] != cluster["b"] == cluster["opposite"] != cluster["alone"]


def solved(rows, groups, *, horizon=2, lead_rows=6):
    leaders = Leaders(channels=rows.shape[1], rows=lead_rows, width=64)
    leaders.solve(rows, Kinship.of(rows, lead_rows), groups, horizon)
    leaders.trust.data[0] = 1 / leaders._pace
    return leaders.requires_grad_(False)


def test_a_cluster_averages_out_its_channels_noise():
    rng = np.random.default_rng(0)
    cause = wandering(rng, 1, 4000)
    rows = torch.tensor((cause + 3 * rng.normal(size=(4000, 24))) * rng.choice([-1, 1], 24), dtype=torch.float32)
    together, apart = (solved(rows, groups).gains[:, 0].mean() for groups in (torch.zeros(24), torch.arange(24)))
    assert together > apart + 0.01


def test_a_wild_leader_moves_its_follower_no_more_than_the_wildest_in_training(led):
    rows = torch.tensor(led[["a", "same"]].to_numpy(), dtype=torch.float32)
    leaders, recent = solved(rows, torch.zeros(2)), rows[None, -6:].clone()
    recent[0, -3, 0] = 1e6
    assert leaders(recent, recent[:, -1, :, None].expand(-1, -1, 2)).abs().max() < 3 * rows.diff(dim=0).abs().max()


def test_correction_fades_beyond_the_longest_delay(led):
    rows = torch.tensor(led[["a", "same"]].to_numpy(), dtype=torch.float32)
    correction = solved(rows, torch.zeros(2), horizon=40)(rows[None, -6:], torch.full((1, 2, 40), 50.0))[0].abs()
    assert (correction[:, 5:].diff() < 0).all()
    assert (correction[:, -1] < 0.01 * correction[:, 5]).all()


@settings(max_examples=25)
@given(
    arrays(
        np.float32,
        st.tuples(st.sampled_from([1, 2, 10, 60]), st.integers(1, 5)),
        elements=st.one_of(st.floats(-50, 50, width=32), st.just(np.nan)),
    )
)
def test_any_rows_give_finite_first_weights(rows):
    adapter = LosecAdapter(lead_rows=4, mlp_sizes=(2,), cluster_ratio=1)
    model = adapter.adapt(ToyBackbone(lookback=2), channels=rows.shape[1])
    adapter.start_from_rows(model, torch.from_numpy(rows), 3)
    assert all(weight.isfinite().all() for weight in model.state_dict().values())


def test_peft_saves_the_clusters_and_the_leaders(led, tmp_path):
    adapter = LosecAdapter()
    model = adapter.adapt(ToyBackbone(lookback=4), channels=7)
    adapter.start_from_rows(model, torch.tensor(led.to_numpy(), dtype=torch.float32), 3)
    model.save_pretrained(tmp_path)
    (saved,), (loaded,) = blocks_of(model), blocks_of(PeftModel.from_pretrained(ToyBackbone(lookback=4), tmp_path))
    assert saved.leaders.coefficients.any()
    torch.testing.assert_close(loaded.state_dict(), saved.state_dict())
