import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from rackcast_losec._backbone.architecture import RELEASED
from rackcast_losec._backbone.scaler import Scaler
from rackcast_losec._backbone.tokens import Tape, calendar_around_origin, calendar_features, fill_forward

NAN = float("nan")


def seconds_of(index):
    return torch.tensor(index.as_unit("s").asi8)[None]


def test_released_lags_are_the_published_84():
    published = (
        "0 7 8 10-14 19-24 26-30 34-36 46-48 50-52 55 57-61 70-72 83 94-96 102-104 117-121 142-144 154-156 166-168 "
        "177-181 334-336 362-364 502-504 670-672 718-720 726-728 1090-1092"
    )
    spans = [[int(end) for end in span.split("-")] for span in published.split()]
    assert list(RELEASED.lags) == [lag for span in spans for lag in range(span[0], span[-1] + 1)]
    assert (RELEASED.token_width, RELEASED.lookback) == (92, 1124)


def test_scaler_takes_the_lower_median_and_the_interquartile_range_of_what_was_observed():
    scaler = Scaler.fit(torch.tensor([[4.0, NAN, 1.0, 2.0, 8.0, NAN]]))
    assert scaler.loc.item() == 2.0
    assert scaler.scale.item() == pytest.approx(np.subtract(*np.quantile([1, 2, 4, 8], [0.75, 0.25])))


def test_scaler_of_a_silent_series_changes_nothing():
    scaler = Scaler.fit(torch.full((1, 5), NAN))
    assert (scaler.loc.item(), scaler.scale.item()) == (0.0, 1.0)


@pytest.mark.parametrize("running", [slice(100, 150), slice(-1, None)], ids=["earlier", "just-started"])
def test_equipment_that_is_mostly_off_keeps_its_on_level_through_scaling(running):
    series = torch.zeros(1, 1124)
    series[:, running] = 400.0
    scaler = Scaler.fit(series)
    assert scaler.transform(series).max() <= 8
    torch.testing.assert_close(scaler.loc + scaler.scale * scaler.transform(series), series)


def test_one_old_glitch_does_not_flatten_the_series():
    series = torch.randn(1, 1124)
    clean = Scaler.fit(series).scale
    series[0, 500] = -9999
    torch.testing.assert_close(Scaler.fit(series).scale, clean, rtol=0.02, atol=0)


@given(st.lists(st.one_of(st.just(NAN), st.just(0.0), st.floats(-1e12, 1e12)), min_size=1, max_size=60))
def test_scaled_values_are_modest_whatever_the_readings(readings):
    series = torch.tensor([readings])
    scaler = Scaler.fit(series)
    assert (scaler.transform(series)[~series.isnan()].abs() <= 12).all()
    assert scaler.features().isfinite().all()


def test_gaps_are_filled_from_the_past_only():
    filled = fill_forward(torch.tensor([[NAN, 1.0, NAN, NAN, 4.0]]))
    torch.testing.assert_close(filled, torch.tensor([[NAN, 1.0, 1.0, 1.0, 4.0]]), equal_nan=True)


@given(st.integers(-(10**9), 5 * 10**9))
def test_calendar_features_agree_with_pandas(seconds):
    at = pd.Timestamp(seconds, unit="s")
    shares = [
        at.second / 59,
        at.minute / 59,
        at.hour / 23,
        at.day_of_week / 6,
        (at.day - 1) / 30,
        (at.day_of_year - 1) / 365,
    ]
    np.testing.assert_allclose(calendar_features(torch.tensor(seconds)), np.array(shares) - 0.5, atol=1e-6)


def test_future_calendar_keeps_the_step_after_a_change_of_the_clocks():
    local = pd.date_range(end="2024-03-31 03:00", periods=8, freq="h", tz="Europe/Berlin").tz_localize(None)
    calendar = calendar_around_origin(torch.zeros(1, 8, 1), seconds_of(local), before=1, after=2)
    assert ((calendar[0, :, 2] + 0.5) * 23).round().tolist() == [3, 4, 5]


def test_future_calendar_keeps_the_step_of_a_short_history():
    seconds = seconds_of(pd.date_range("2024-01-01 05:00", periods=2, freq="h"))
    calendar = calendar_around_origin(torch.zeros(1, 2, 1), seconds, before=32, after=1)
    assert ((calendar[0, -3:, 2] + 0.5) * 23).round().tolist() == [5, 6, 7]


def test_token_holds_scaled_lags_then_the_scaler_then_the_calendar():
    series, calendar = torch.randn(1, 1124) + 5, torch.rand(1, 33, 6)
    scaler = Scaler.fit(series)
    loc, scale = scaler.loc.item(), scaler.scale.item()
    tokens = Tape.of(series, calendar, scaler, RELEASED).tokens(-32, 0)[0]
    for position, token in enumerate(tokens):
        lagged = [(series[0, 1092 + position - lag].item() - loc) / scale for lag in RELEASED.lags]
        expected = [*lagged, np.log1p(abs(loc)), np.log(scale), *calendar[0, position].tolist()]
        np.testing.assert_allclose(token, expected, atol=1e-5)
