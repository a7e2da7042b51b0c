"""Nothing at a row depends on a later one."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from rackcast_mse_stgnn._cleaning import clean
from rackcast_mse_stgnn._network._evidence import running_evidence
from rackcast_mse_stgnn._network._temporal import CausalConvolution, ConvolutionalAttention, moving_average

ROWS = 16
cuts = st.integers(1, ROWS - 1)


def assert_causal(layer, cut, width=4):
    """Changing the rows from `cut` on changes the output there, and not before."""
    before = torch.randn(2, 4, ROWS, width, generator=torch.Generator().manual_seed(cut))
    after = before + 3 * (torch.arange(ROWS) >= cut)[:, None]
    with torch.no_grad():
        moved = (layer(before) - layer(after)).abs().amax((0, 1, 3)) > 1e-5
    assert moved[cut]
    assert not moved[:cut].any()


@given(cuts, st.lists(st.integers(1, 14), min_size=1, max_size=4), st.integers(1, 4))
def test_convolutions_are_causal(cut, kernel_sizes, dilation):
    assert_causal(CausalConvolution(4, 8, kernel_sizes, dilation), cut)


@given(cuts)
def test_attention_is_causal(cut):
    assert_causal(ConvolutionalAttention(4), cut)


@given(cuts)
def test_trend_is_causal(cut):
    assert_causal(lambda values: moving_average(values.mT).mT, cut)


@given(cuts)
def test_cleaning_is_causal(cut):
    assert_causal(lambda values: torch.from_numpy(clean(values.numpy(), 1.0, 0.7)), cut)


@given(cuts)
def test_evidence_is_causal(cut):
    sources = torch.tensor([1, 2, 3, 0]).view(1, 4, 1).expand(2, -1, -1)
    assert_causal(lambda values: running_evidence(values[..., 0], sources)[:, :, 0].mT, max(cut, 2))


@given(cuts)
def test_cues_are_causal(model, cut):
    assert_causal(lambda values: model.network_.encoder.cues.filters[0](values, torch.arange(ROWS)).mT, cut, width=2)


@pytest.mark.parametrize("cut", [1, 7, ROWS - 1])
def test_given_the_graphs_the_whole_decoder_is_causal_even_at_the_shortest_period(fit, y, X, cut):
    model = fit(periods=(2, 5))
    network, origin = model.network_, 200
    later = np.arange(len(y))[:, None] >= origin - ROWS + cut

    def inputs(y, X):
        history = model._prepared((), model._layout.history(y, X))
        return network.arrangement(model._window(history, np.array([origin]), None))

    before, after = inputs(y, X), inputs(y + 5 * later, X + 5 * later)
    encoding = network._encode(before)[0]
    moved = (network.decoder(before, encoding).next_rows - network.decoder(after, encoding).next_rows).abs() > 1e-5
    assert moved[..., cut].all()
    assert not moved[..., :cut].any()


@pytest.mark.parametrize("settings", [{}, {"iterative_up_to": 8}, {"outlier_threshold": 1.0, "smoothing": 0.5}])
def test_forecast_ignores_targets_and_auxiliaries_from_the_origin_on(fit, y, X, settings):
    model, later = fit(periods=(2, 5), **settings), np.arange(len(y))[:, None] >= 200
    before = model.forecast_origins(y, [200, 220], X)
    after = model.forecast_origins(y + 100 * later, [200, 220], X - 100 * later)
    np.testing.assert_allclose(before[0], after[0], rtol=1e-6)
