import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import rackcast
from rackcast.forecasting._conformal import error_quantiles


def test_bounds_are_the_split_conformal_order_statistics():
    residuals = np.random.default_rng(0).permutation(np.arange(-49.0, 50)).reshape(-1, 1, 1)
    assert error_quantiles(residuals, [0.05, 0.5, 0.95], 1).ravel().tolist() == [-45, 0, 45]


@given(arrays(float, (7, 3, 2), elements=st.one_of(st.just(np.nan), st.floats(-9, 9))))
def test_quantiles_are_finite_ordered_and_hold_the_forecast(residuals):
    offsets = error_quantiles(residuals, [0.01, 0.3, 0.5, 0.7, 0.99], 5)
    assert np.isfinite(offsets).all()
    assert (np.diff(offsets, axis=0) >= 0).all()
    assert not offsets[2].any()


def test_intervals_cover_each_channel_and_step_on_unseen_rows():
    rng = np.random.default_rng(0)
    y = pd.DataFrame({"walk": rng.normal(size=12_000).cumsum(), "skewed": rng.exponential(100, 12_000)})
    model, origins = rackcast.forecaster("naive").fit(y[:8000], fh=range(1, 7)), np.arange(8000, 11_990)
    errors = y.to_numpy()[origins[:, None] + np.arange(6)] - model.forecast_origins(y, origins)
    lower, upper = model.error_quantiles([0.05, 0.95])
    assert ((lower <= errors) & (errors <= upper)).mean(axis=0) == pytest.approx(np.full((6, 2), 0.9), abs=0.05)
    assert (upper - lower)[5, 0] > 2 * (upper - lower)[0, 0]


def test_bands_from_few_errors_are_smooth_and_still_grow():
    rng, size = np.random.default_rng(0), np.sqrt(np.arange(1, 49))[:, None]
    upper = error_quantiles(rng.normal(size=(64, 48, 300)) * size, [0.95], 48)[0] / size
    assert upper.mean(axis=1) == pytest.approx(np.full(48, 1.7), abs=0.12)
    assert np.diff(upper[12:], axis=0).std() < 0.25 * np.diff(upper[:3], axis=0).std()


def test_intervals_adapt_to_new_errors_however_the_rows_are_divided():
    noise = np.random.default_rng(0).normal(size=5000)
    y = pd.Series(noise * np.where(np.arange(5000) < 4000, 1, 10))
    at_once, in_parts = (rackcast.forecaster("naive").fit(y[:4000], fh=[1, 2, 3]) for _ in range(2))
    before = at_once.error_quantiles([0.95])
    at_once.update(y[4000:], update_params=False)
    for part in np.split(np.arange(4000, 5000), [1, 2, 9, 500]):
        in_parts.update(y[part], update_params=False)
    assert (at_once.error_quantiles([0.95]) / before).mean() == pytest.approx(10, rel=0.2)
    np.testing.assert_array_equal(at_once.residuals_, in_parts.residuals_)
