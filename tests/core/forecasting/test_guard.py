"""Wild readings, shifts of level, and things that fill up."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rackcast
from messy import band, daily, disk, held, quick, said_by, steps
from rackcast._storage import decode, encode


def error(model, truth):
    return np.abs(model.predict().to_numpy() - np.asarray(truth)).mean()


@pytest.fixture(scope="module")
def fitted():
    return quick().fit(daily(30)[:400], fh=steps(12))


@pytest.mark.parametrize(
    ("freq", "rows", "value"),
    [("h", [0], 1e9), ("h", [100, 101], -999), ("15min", [-40], 0), ("h", range(200, 206), 0), ("h", [-3, 50], 4e5)],
)
@pytest.mark.parametrize("name", ["linear", "seasonal-naive"])
def test_wild_readings_bend_neither_forecast_nor_band_and_are_named(name, freq, rows, value):
    y = daily(14, freq, seed=len(rows))
    seen, model = y[:-12].copy(), quick(name)
    seen.iloc[list(rows)] = value
    assert f"Set aside {len(rows)} wild reading" in said_by(lambda: model.fit(seen, fh=steps(12)))
    assert error(model, y[-12:]) < 2
    assert np.ptp(band(model), axis=0).mean() < 8
    assert model.set_aside()["time"].tolist() == sorted(seen.index[list(rows)])


@pytest.mark.parametrize(("count", "jump"), [(1, 5000), (2, -45), (3, 30)])
def test_leap_in_the_newest_rows_leaves_the_forecast_and_the_band_covers_both(fitted, count, jump):
    y, model = daily(30), decode(encode(fitted), ref="")
    seen = y[400:500] + jump * (np.arange(100) >= 100 - count)
    model.update(seen, update_params=False)
    assert "too early to tell" in said_by(model.predict)
    assert error(model, y[500:512]) < 2.5
    assert min(held(model, y[500:512]), held(model, y[500:512] + jump)) > 0.7
    means = model.predict_paths(100)["kw"].groupby("path").mean()
    assert (np.abs(means - y[500:512].mean() - jump) < 5).sum() == 25


@pytest.mark.parametrize("name", ["naive", "seasonal-naive"])
def test_band_of_a_naive_model_covers_both_levels_whichever_it_repeats(name):
    y = daily(30)
    model = quick(name).fit(y[:500] + 300 * (np.arange(500) >= 498), fh=steps(3))
    assert min(held(model, y[500:503]), held(model, y[500:503] + 300)) == 1


@pytest.mark.parametrize(("age", "jump", "ramp"), [(5, 40, 1), (20, -25, 1), (48, 9, 1), (60, 20, 8), (150, 500, 1)])
def test_level_that_has_held_is_followed_by_a_stored_model_and_by_a_new_fit(fitted, age, jump, ramp):
    y = daily(30) + jump * np.clip((np.arange(720) - 599 + age) / ramp, 0, 1)
    stored = decode(encode(fitted), ref="")
    assert "level shifted" in said_by(lambda: stored.update(y[400:600], update_params=False))
    assert error(stored, y[600:612]) < 2.5
    assert error(quick().fit(y[:600], fh=steps(12)), y[600:612]) < 2.5


@pytest.mark.parametrize("ends", ["abruptly", "slowly"])
def test_excursion_that_is_over_is_no_shift(fitted, ends):
    y = daily(30)
    y.iloc[450:550] += np.linspace(0, 40, 100)[:: 1 if ends == "abruptly" else -1]
    assert np.abs(fitted.forecast_origins(y, [700])[0, :, 0] - y[700:712]).mean() < 3


def test_outage_that_has_ended_leaves_the_level_as_it_was(fitted):
    y = daily(30)
    y.iloc[450:560] = 0
    assert np.abs(fitted.forecast_origins(y, [600])[0, :, 0] - y[600:612]).mean() < 3


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.integers(-40, 5), st.sampled_from([1, 2, 5, 9, 60]), st.sampled_from([-50, 8, 900, np.nan])))
)
def test_no_verdict_on_a_reading_rests_on_rows_after_the_origin(fitted, spoils):
    y = daily(30)
    for start, length, size in spoils[:4]:
        y.iloc[600 + start : 600 + start + length] += size
    alpha = [0.05, 0.5, 0.95]
    among = fitted.forecast_origins(y, [590, 600, 601, 640], alpha=alpha)[:, 1]
    np.testing.assert_allclose(among, fitted.forecast_origins(y[:600], [600], alpha=alpha)[:, 0], rtol=1e-4, atol=1e-3)


def test_each_origin_is_forecast_once_however_messy_the_rows(fitted, monkeypatch):
    y, asked, forecast = daily(30), [], type(fitted)._forecast
    y.iloc[[500, 520]], y.iloc[550:] = 900, y.iloc[550:] + 40
    monkeypatch.setattr(type(fitted), "_forecast", lambda *given: asked.extend(given[2]) or forecast(*given))
    fitted.forecast_origins(y, range(490, 600), alpha=[0.1, 0.9])
    assert len(asked) == 110


@pytest.mark.parametrize(("freq", "days", "every"), [("15min", 10, 96), ("h", 42, 168), ("h", 30, 131)])
def test_job_that_keeps_its_time_is_not_wild(freq, days, every):
    y = daily(days, freq)
    y.iloc[17::every] += 200
    y.iloc[40] += 200
    assert quick("naive").fit(y, fh=[1]).set_aside()["time"].tolist() == [y.index[40]]


def test_leap_that_a_schedule_explains_is_not_wild():
    y = daily(21)
    X = pd.DataFrame({"test_run": np.isin(np.arange(len(y)), [31, 97, 202, 350, 500]) * 1.0}, y.index)
    model = quick(known_ahead=["test_run"]).fit((y + 100 * X["test_run"])[:-6], X, fh=steps(6))
    assert model.set_aside().empty
    assert error(model, (y + 100 * X["test_run"])[-6:]) < 3


def test_channel_that_has_grown_noisy_is_believed(fitted):
    y = daily(30)
    y.iloc[400:] += np.random.default_rng(1).normal(0, 30, 320)
    found = decode(encode(fitted), ref="").update(y[400:], update_params=False).set_aside()
    assert found[found["verdict"] == "wild"]["time"].gt(y.index[430]).sum() < 0.03 * 290


def test_guard_can_be_turned_off():
    y = daily(14)
    y.iloc[[100, -1]] = 500
    model = quick("auto", models=["naive", "seasonal-naive"], guard=False)
    assert said_by(lambda: model.fit(y, fh=[1]).predict()) == ""
    assert model.set_aside().empty
    assert all(member.set_aside().empty for member in model.members_.values())


def test_naive_repeats_a_doubted_reading_unless_it_is_a_candidate_of_auto():
    y = pd.Series(np.random.default_rng(0).normal(size=300).cumsum())
    y.iloc[-1] = 5000
    naive = quick("naive").fit(y, fh=[1])
    assert naive.predict().item() == 5000
    assert band(naive)[0].item() < y.iloc[-2]
    assert abs(quick("auto", models=["naive", "seasonal-naive"]).fit(y, fh=[1]).predict().item() - y.iloc[-2]) < 3


def test_wild_reading_does_not_sway_the_choice_of_model():
    y, spoilt = daily(14), daily(14)
    spoilt.iloc[[20, -30]] = 1e7
    scores = [
        quick("auto", models=["naive", "seasonal-naive"]).fit(one, fh=steps(6)).leaderboard_ for one in (y, spoilt)
    ]
    pd.testing.assert_series_equal(scores[0]["score"], scores[1]["score"], rtol=0.05)


@pytest.mark.parametrize(
    "moves",
    [{}, {70: -60, 190: -40, 420: -70}, {150: 40, 300: -90, 499: 60}, {90: -50, 260: -50, 488: -80}],
    ids=["steady", "cleaned", "newest-write", "just-cleaned"],
)
@pytest.mark.parametrize("name", ["linear", "lightgbm"])
def test_disk_goes_on_filling_from_its_newest_reading(name, moves):
    y = disk(seed=len(moves), moves=moves)
    assert quick(name).fit(y, fh=steps(24)).predict().iloc[-1] - y.iloc[-1] == pytest.approx(12, abs=3.5)


def test_disk_goes_on_filling_among_temperatures():
    y = pd.DataFrame({seed: daily(21, seed=seed) for seed in range(4)}).assign(
        disk=disk(504, moves={99: -70, 350: -40})
    )
    assert quick().fit(y, fh=steps(24)).predict()["disk"].iloc[-1] - y["disk"].iloc[-1] == pytest.approx(12, abs=3.5)


def test_result_and_report_tell_what_was_set_aside():
    y = daily(10).to_frame()
    y.iloc[[-20, -1]] = 0
    result = rackcast.forecast(y, 6, model="linear", settings={"max_examples": 500})
    assert result.set_aside["verdict"].tolist() == ["wild", "doubted"]
    assert [text[:9] for text in result.warnings] == ["Set aside", "The newes"]
    assert "Set aside 1 wild reading" in result.to_html()
    assert rackcast.forecast(y, 6, model="naive", guard=False).warnings == []


@pytest.mark.parametrize(("leaping", "expected"), [(["flow"], 100), (["flow", "power"], 0)])
def test_channels_that_switch_together_to_a_known_level_are_believed_at_once(leaping, expected):
    plant = pd.DataFrame(np.random.default_rng(0).normal(100, 1, (600, 3)), columns=["flow", "power", "outside"])
    plant.loc[200:219, ["flow", "power"]] = plant.loc[599, leaping] = 0.0
    model = rackcast.forecaster("naive", guard=True).fit(plant[:590], fh=[1])
    lower, forecast, upper = model.forecast_origins(plant, [600], alpha=[0.05, 0.5, 0.95])[:, 0, 0, 0]
    assert forecast == pytest.approx(expected, abs=4)
    assert (lower < 5, upper > 95) == (True, True)
