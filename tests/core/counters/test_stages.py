"""The cap, log1p and outlier stages in the workflows."""

import numpy as np
import pandas as pd
import pytest

import rackcast
from rackcast.counters import EnergyForecaster

pytestmark = pytest.mark.filterwarnings("ignore::rackcast.RackcastWarning")

STAGES = {"cap_quantile": 0.995, "log1p": True, "outlier_z": 3.0}
FLAGS = ("--counter", "kwh", "--cap-quantile", 0.995, "--log1p", "--outlier-z", 3)
DAILY = {"counter": "kwh", "model": "seasonal-naive", "settings": {"period": 96}}


@pytest.fixture
def noisy(meter):
    """About 100 kWh a step, which no logarithm could be taken for, and a covariate with one outlier."""
    rng = np.random.default_rng(0)
    energy = 100 * meter["kwh"].diff().fillna(1) + rng.uniform(0, 10, len(meter))
    frame = pd.DataFrame({"kwh": energy.cumsum(), "temp": rng.uniform(19, 21, len(meter))})
    frame.iloc[-2, 1] = 60
    return frame


def test_a_stored_model_keeps_its_stages(cli, noisy, tmp_path):
    noisy.to_csv(file := tmp_path / "meter.csv")
    trained = cli("forecast", file, *FLAGS, "--covariate", "temp", "--horizon", 2, "--model", "linear", "--name", "m")
    assert trained.code == 0, trained.err
    for repeated in ((), FLAGS):
        assert cli("forecast", file, "--model", "m:1", *repeated).out == trained.out
    changed = cli("forecast", file, "--model", "m:1", "--cap-quantile", 0.9)
    assert (changed.code, "cap" in changed.err) == (2, True)
    with rackcast.Registry() as registry:
        model = registry.load("m:1")
    assert model.get_params().items() >= STAGES.items()
    assert model.transformer_.transform(noisy)["temp"].isna().sum() == 1


def test_the_model_sees_the_logarithm_and_the_user_sees_energy(noisy):
    plain, logged = (rackcast.forecast(noisy[["kwh"]], 4, **DAILY, log1p=asked) for asked in (False, True))
    assert logged.model.forecaster_.predict().max(axis=None) < 2
    np.testing.assert_allclose(logged.table["forecast"], plain.table["forecast"], rtol=1e-3)
    np.testing.assert_allclose(logged.table[["lower", "upper"]], plain.table[["lower", "upper"]], rtol=0.1)
    np.testing.assert_allclose(logged.totals["total"], plain.totals["total"], rtol=0.03)
    np.testing.assert_allclose(logged.scores["mae"], plain.scores["mae"], rtol=0.01)
    pd.testing.assert_frame_equal(logged.history, plain.history)


def test_bounds_and_wild_readings_are_told_in_the_meters_unit(noisy):
    noisy.iloc[500:, 0] += 1e9
    options = {"counter": "kwh", "max_power": "10000000MW", "log1p": True, "model": "linear"}
    result = rackcast.forecast(noisy[["kwh"]], 4, **options, settings={"bounds": (0, 1.5)})
    mean = result.model.transformer_.inverse_transform(pd.DataFrame({"kwh": [np.log(2)]})).iloc[0, 0]
    assert result.to_dict()["bounds"]["kwh"] == pytest.approx((0, np.expm1(1.5) * mean))
    assert result.set_aside["value"].tolist() == pytest.approx([1e9], rel=1e-3)


def test_the_tail_of_the_logarithm_does_not_swamp_a_total():
    """Quiet spells and bursts give a model far tails."""
    rng, hours = np.random.default_rng(0), pd.date_range("2025-01-06", periods=720, freq="h")
    energy = np.repeat(rng.random(60) < 0.5, 12) * rng.integers(0, 7, 720)
    readings = pd.DataFrame({"kwh": 1000.0 + energy.cumsum()}, hours)
    result = rackcast.forecast(readings, 24, model="linear", counter="kwh", log1p=True)
    assert result.totals.loc["kwh", "total"] < 24 * energy.max()
    with rackcast.Registry() as registry:
        stored = registry.load(registry.save("m", result.model).ref)
    assert stored.transformer_.inverse_transform(pd.DataFrame({"kwh": [20.0, 1e4]}))["kwh"].tolist() == [30, 30]


def test_a_cap_does_not_flatter_the_scores(noisy):
    """It holds half of the forecasts too low, and would hide that if it were laid on the truth too."""
    for workflow in (rackcast.backtest, rackcast.forecast):
        plain, capped = (workflow(noisy[["kwh"]], 4, **DAILY, cap_quantile=share).scores for share in (None, 0.5))
        assert capped.loc["seasonal-naive", "mae"] > 3 * plain.loc["seasonal-naive", "mae"]


def test_a_backtest_and_its_replay_of_a_limit_are_in_energy(noisy):
    plain, logged = (rackcast.backtest(noisy[["kwh"]], 4, **DAILY, above=130, log1p=asked) for asked in (False, True))
    np.testing.assert_allclose(logged.scores[["mae", "rmse"]], plain.scores[["mae", "rmse"]], rtol=0.01)
    assert logged.crossings["warned"].tolist() == plain.crossings["warned"].tolist()
    assert logged.crossings["warned"].iloc[0] == logged.crossings["crossings"].iloc[0] > 0


@pytest.mark.parametrize("test_share", [0.2, 0.5])
def test_no_tested_row_reaches_a_stage(noisy, test_share, monkeypatch):
    seen, fit = [], rackcast.forecasting.Forecaster._fit
    monkeypatch.setattr(
        rackcast.forecasting.Forecaster, "_fit", lambda self, y, X, fh: seen.append((y, X)) or fit(self, y, X, fh)
    )
    changed, first = noisy.copy(), round((1 - test_share) * len(noisy)) + 1
    changed.iloc[first:, 0] += 90 * np.arange(len(noisy) - first)
    changed.iloc[first:, 1] *= 50
    for frame in (noisy, changed):
        frame.iloc[100, 1] = 30
        rackcast.backtest(frame, 4, model="linear", counter="kwh", covariate="temp", test_share=test_share, **STAGES)
    before, after = (y.join(X) for y, X in seen if X is not None)
    pd.testing.assert_frame_equal(before, after)
    assert after["temp"].isna().sum() == 1


def test_stages_learn_from_no_row_that_a_refit_may_test_on(noisy):
    changed = noisy.copy()
    changed.iloc[625:, 0] += 90 * np.arange(len(noisy) - 625)
    results = [rackcast.forecast(frame, 4, **DAILY, covariate="temp", **STAGES) for frame in (noisy, changed)]
    pd.testing.assert_frame_equal(*(result.model.transformer_.transform(noisy) for result in results))
    assert ["new level in 'kwh'" in " ".join(result.warnings) for result in results] == [False, True]


def test_a_champion_is_judged_through_its_own_stages(noisy):
    with rackcast.Registry() as registry:
        options = {**DAILY, "name": "m", "registry": registry}
        rackcast.forecast(noisy[["kwh"]][:600], 4, **options, log1p=True)
        same = rackcast.forecast(noisy[["kwh"]], 4, **options)
        worse = rackcast.forecast(noisy[["kwh"]], 4, **options, log1p=True, cap_quantile=0.5)
    assert "its error was 0.0 %" in same.standing
    assert "above the champion's" in worse.standing


def test_targets_plans_and_flags_keep_their_outliers(noisy):
    frame = noisy.assign(other=noisy["temp"], plan=noisy["temp"], door=(np.arange(len(noisy)) % 50 == 0) * 1.0)
    frame.iloc[-1, frame.columns != "plan"] = np.nan
    columns = {"covariate": ["temp", "door"], "known_ahead": "plan"}
    by_workflow = rackcast.forecast(frame, 1, model="naive", counter="kwh", outlier_z=3, **columns).model
    by_hand = EnergyForecaster(forecaster=rackcast.forecaster("naive", known_ahead=["plan"]), outlier_z=3)
    by_hand.fit(frame[["kwh", "other"]][:-1], frame[["temp", "door", "plan"]], fh=[1])
    for model in (by_workflow, by_hand):
        X = frame[["temp", "door", "plan"]]
        assert (X.count() - model.transformer_.transform(X).count()).to_dict() == {"temp": 1, "door": 0, "plan": 0}
        assert model.predict(X=X)["other"].item() == 60


def test_tune_takes_the_stages(noisy):
    result = rackcast.tune(noisy, 2, model="linear", trials=2, counter="kwh", covariate="temp", **STAGES)
    assert result.table["forecast"].between(80, 130).all()
    assert 1 < result.scores.loc[result.evidence.chosen, "mae"] < 10
    assert "ranked on the capped or logarithmic energy" in str(result)


def test_inspect_shows_what_a_model_would_see(noisy):
    account = rackcast.inspect(noisy, counter="kwh", **STAGES)
    assert account.frame["kwh"].max() < 1
    assert "lowers 0.5% of the energies" in str(account)
    assert "Masked 1 outlier in 'temp'" in str(account)


@pytest.mark.parametrize(
    ("options", "warning"),
    [({"cap_quantile": 0.9, "above": 155}, "capped below its limit"), ({"outlier_z": 3}, "no covariate to mask")],
)
def test_a_stage_that_defeats_its_purpose_is_warned_of(noisy, options, warning):
    assert warning in " ".join(rackcast.forecast(noisy[["kwh"]], 4, **DAILY, **options).warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"log1p": True}, "--log1p is about a cumulative meter"),
        ({"counter": "kwh", "cap_quantile": 99.5}, "pass 0.995"),
        ({"counter": "kwh", "outlier_z": 0}, "such as 3"),
    ],
)
def test_bad_stages_are_explained(noisy, options, message):
    with pytest.raises(rackcast.InputError, match=message):
        rackcast.forecast(noisy, 1, model="naive", **options)
