import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from rackcast.series import Readings, Scaling, find_period, steps_per
from rackcast.series._calendar import cycles_in

NAN = np.nan
columns = st.lists(st.one_of(st.just(NAN), st.just(NAN), st.integers(1, 99).map(float)), min_size=2, max_size=30)


def column(values, max_gap=2):
    return Readings(np.array(values, dtype=float)[:, None], max_gap)


def stretch_start(values, row, max_gap):
    read = [earlier for earlier in range(row + 1) if not np.isnan(values[earlier])]
    while len(read) > 1 and read[-1] - read[-2] <= max_gap + 1:
        read.pop()
    return read[-1] if read else None


@given(columns, st.integers(0, 3), st.data())
def test_windows_match_a_literal_reading_of_the_gap_rules(values, max_gap, data):
    origin = data.draw(st.integers(1, len(values)))
    start, filled = stretch_start(values, origin - 1, max_gap), pd.Series(values).ffill()
    context = [0 if start is None else filled[max(row, start)] for row in range(origin - 5, origin)]
    future = [
        values[row] if row < len(values) and start is not None and stretch_start(values, row, max_gap) == start else NAN
        for row in range(origin, origin + 4)
    ]
    readings, origins = column(values, max_gap), np.array([origin])
    np.testing.assert_array_equal(readings.context(origins, 5).ravel(), context)
    np.testing.assert_array_equal(readings.future(origins, 4).ravel(), future)


@given(columns, st.integers(0, 3), st.data())
def test_head_knows_nothing_of_the_rows_after_it(values, max_gap, data):
    length = data.draw(st.integers(1, len(values)))
    head, alone = column(values, max_gap).head(length), column(values[:length], max_gap)
    origins = np.arange(1, length + 1)
    np.testing.assert_array_equal(head.origins(), alone.origins())
    for window in (Readings.context, Readings.observed, Readings.future):
        np.testing.assert_array_equal(window(head, origins, 4), window(alone, origins, 4))


@given(columns, st.integers(0, 3), st.data())
def test_context_ignores_rows_from_the_origin_on(values, max_gap, data):
    origin = data.draw(st.integers(1, len(values)))
    whole, cut = column(values, max_gap), column(values[:origin], max_gap)
    for method in (Readings.context, Readings.observed):
        np.testing.assert_array_equal(method(whole, np.array([origin]), 6), method(cut, np.array([origin]), 6))


@given(columns, st.integers(0, 3))
def test_a_tail_with_its_margin_gives_the_same_context(values, max_gap):
    whole = column(values, max_gap)
    tail = whole.tail(4 + max_gap + 2)
    for method in (Readings.context, Readings.observed):
        np.testing.assert_array_equal(method(whole, np.array([len(whole)]), 4), method(tail, np.array([len(tail)]), 4))


def test_origins_inside_a_long_gap_are_not_offered():
    assert column([1, NAN, NAN, NAN, NAN, 2, 3], max_gap=1).origins().tolist() == [1, 2, 6]


def test_lookups_fill_short_gaps_and_not_long_ones():
    found = column([1, NAN, NAN, NAN, 2], max_gap=2).at(np.array([[-1, 0, 2, 3, 4]]))
    np.testing.assert_array_equal(found.ravel(), [NAN, 1, 1, NAN, 2])


def test_scaling_is_finite_on_constant_and_empty_channels_and_keeps_a_meters_digits():
    values = np.column_stack([np.full(4, 0.1 + 0.2), np.full(4, NAN), 2e9 + np.arange(4)])
    scaling = Scaling.fit(values)
    assert np.isfinite(scaling).all()
    np.testing.assert_allclose(scaling.invert(scaling.apply(values)), values, rtol=0, atol=1e-5)


@pytest.mark.parametrize("period", [3, 7, 24, 100])
def test_period_is_found_under_trend_noise_and_gaps(period):
    rng, rows = np.random.default_rng(0), np.arange(1500)
    values = np.sin(2 * np.pi * rows / period) + rows / 300 + rng.normal(0, 0.3, len(rows))
    values[rng.random(len(rows)) < 0.05] = NAN
    assert find_period(values[:, None]) == pytest.approx(period, rel=0.02)


@pytest.mark.parametrize("seed", range(5))
def test_chance_peak_of_a_wandering_sensor_gives_way_to_the_day(seed):
    wander = lfilter([1], [1, -0.99], np.random.default_rng(seed).normal(size=(3000, 1)), axis=0)
    assert find_period(wander, pd.date_range("2025", periods=3000, freq="h")) in (1, 24)


def test_cycle_longer_than_a_day_is_kept():
    wave = np.sin(2 * np.pi * np.arange(1000)[:, None] / 240)
    assert find_period(wave, pd.date_range("2025", periods=1000, freq="h")) == pytest.approx(240, rel=0.02)


def test_noise_and_constants_have_no_period():
    assert find_period(np.random.default_rng(0).normal(size=(1000, 2))) == find_period(np.ones((100, 1))) == 1


def test_only_cycles_that_repeat_in_the_data_are_offered():
    assert cycles_in(pd.date_range("2025", periods=100, freq="h")) == ["day"]
    assert cycles_in(pd.period_range("2020-01", periods=40, freq="M")) == ["year"]
    assert cycles_in(pd.RangeIndex(1000)) == []
    assert steps_per("year", pd.date_range("2020", periods=40, freq="MS")) == 12
    assert steps_per("day", pd.date_range("2020", periods=40, freq="7min")) is None
