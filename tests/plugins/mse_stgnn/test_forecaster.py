import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

import rackcast
from rackcast.errors import InputError
from rackcast_mse_stgnn import MSESTGNNForecaster


def change(first, second):

    return np.abs(np.asarray(first) - np.asarray(second))


def nudged(frame, column):
    frame = frame.copy()
    frame.loc[frame.index[-3:], column] += 2 * frame[column].std()
    return frame


def forecast(model, y, X):
    return model.forecast_origins(y, [len(y)], X)[0]


@pytest.mark.parametrize("factor", range(3))
def test_each_factor_changes_the_forecast(model, factor):
    def without_its_edges(_module, _inputs, encoding):
        weights = encoding.graphs.weights.index_fill(3, torch.tensor(factor), 0)
        return encoding._replace(graphs=encoding.graphs._replace(weights=weights))

    with model.network_.encoder.register_forward_hook(without_its_edges):
        silenced = model.predict()
    assert change(model.predict(), silenced).max() > 1e-4


def test_graph_of_equation_14_changes_the_forecast_from_the_growth_step_on(fit):
    def without_edges(_module, _inputs, graph):
        return graph._replace(weights=0 * graph.weights)

    model = fit(graph_predictor="embeddings", growth_rate=0.75)
    with model.network_.graph_predictor.register_forward_hook(without_edges):
        silenced = model.predict()
    by_step = change(model.predict(), silenced).max(axis=1)
    assert (by_step[:3] == 0).all()
    assert (by_step[3:] > 1e-5).all()


@pytest.mark.parametrize("column", ["cab02_power_kw", "cab02_aisle_c", "hall_load"])
def test_each_auxiliary_changes_the_forecast_and_the_predicted_graph(model, y, X, column):
    updated = copy.deepcopy(model).update(y, nudged(X, column), update_params=False)
    assert change(model.predict(), updated.predict()).max() > 1e-3
    assert change(model.adjacency(8), updated.adjacency(8)).max() > 1e-6


def test_auxiliaries_are_forecast_better_than_by_their_last_value(fit):
    waves = pd.DataFrame(np.sin(np.arange(300)[:, None] / 3 + np.arange(2)), columns=["a", "b"])
    model = fit(waves.add_suffix("_temp") * 0.1, waves.add_suffix("_power"), max_steps=40, learning_rate=0.02)
    history = model._prepared((), model._histories[()])
    window, target = model._batch([(history, np.arange(100, 140), None)])
    power, truth = model.network_(window).outlook.nodes[..., 1].mT, target[..., 2:]
    assert (power - truth).abs().mean() < 0.5 * (window.past_features[:, -1:] - truth).abs().mean()


@pytest.mark.parametrize(
    "setting",
    [
        {"graph": False},
        {"factor_separation": False},
        {"attention_convolution": False},
        {"graph_prediction": False},
        {"evolving": False},
        {"graph_predictor": "embeddings"},
        {"sway_weight": 1.0},
        {"iterative_up_to": 8},
        {"routing_iterations": 5},
        {"entropy_weight": 1.0},
        {"next_row_weight": 0.0},
        {"growth_rate": 3.0},
        {"drift_weight": 0.0},
        {"kernel_sizes": (2,)},
        {"offsets": (9,)},
        {"smoothing": 0.5},
    ],
    ids=str,
)
def test_setting_changes_the_forecast(fit, model, setting):
    assert change(model.predict(), fit(**setting).predict()).max() > 1e-5


def test_a_node_hears_from_others_only_through_the_graph(fit, model, y, X):
    def moved(model):
        after = forecast(model, nudged(y, "cab01_temp_c"), nudged(X, "cab01_power_kw"))
        return (change(forecast(model, y, X), after).max(axis=0) > 0).tolist()

    assert moved(model) == [True, True, True, True]
    assert moved(fit(graph=False)) == [True, False, False, False]
    assert moved(fit(prior={"cab03_temp_c": ["cab04_temp_c"], "cab04_temp_c": []})) == [True, True, False, False]


def test_iterative_generation_feeds_each_step_back(fit):
    model, seen = fit(horizon=3, iterative_up_to=3), []
    with model.network_.decoder.register_forward_pre_hook(lambda _, given: seen.append(given[0].nodes[0, :, -2:, 0])):
        steps = model._scaling(()).apply(model.predict().to_numpy())
    assert len(seen) == 3
    np.testing.assert_allclose(seen[2].T, steps[:2], atol=1e-5)


def test_above_the_threshold_all_steps_come_from_one_pass(fit):
    model, passes = fit(horizon=4, iterative_up_to=3), []
    with model.network_.decoder.register_forward_hook(lambda *_: passes.append(1)):
        model.predict()
    assert len(passes) == 1


def test_outlier_filter_makes_the_size_of_a_spike_irrelevant(fit, y, X):
    model, last = fit(outlier_threshold=3.0), np.arange(len(y))[:, None] == len(y) - 1
    spiked = [forecast(model, y + size * last, X + size * last) for size in (100, 1000)]
    np.testing.assert_allclose(*spiked, rtol=1e-6)
    assert change(spiked[0], y.iloc[-1]).max() < 3


def test_smoothing_is_exponential(fit, y):
    model = fit(max_steps=0, smoothing=0.6)  # Untrained, it repeats its last input.
    np.testing.assert_allclose(model.predict().iloc[0], y[-16:].ewm(alpha=0.6, adjust=False).mean().iloc[-1], rtol=1e-6)


def test_kernels_and_offsets_follow_a_fast_and_a_slow_cycle_in_the_data(fit):
    rows = np.arange(2000)
    y = pd.DataFrame({"load": 5 * np.sin(2 * np.pi * rows / 100) + (rows % 7 == 0)})
    model = fit(y, None, periods=None, max_steps=0)
    fast, slow = model.periods_
    assert (fast, slow) == (7, pytest.approx(100, abs=2))
    assert model.network_.sizes.kernel_sizes == [2, 3, 7]
    assert model.network_.sizes.offsets == [7, 14, 21, slow, 2 * slow, 3 * slow]


def test_known_ahead_covariate_reaches_its_own_step(fit, y, X):
    model = fit(known_ahead=["hall_load"])
    planned = X.copy()
    planned.loc[X.index[202], "hall_load"] += 10
    by_step = change(model.forecast_origins(y, [200], X), model.forecast_origins(y, [200], planned))[0].max(axis=1)
    assert by_step.argmax() == 2
    assert by_step[2] > 1e-4


def test_rows_that_were_filled_in_are_not_learnt_from(model):
    history = model._prepared((), model._histories[()])
    window, target = model._batch([(history, np.array([100]), None)])
    training = copy.deepcopy(model)
    training.network_.train()
    training.entropy_weight = training.drift_weight = training.sway_weight = 0
    assert training._loss(replace(window, observed=torch.zeros_like(window.observed)), target * torch.nan) == 0


def test_fit_keeps_the_periods_of_pretraining(y):
    cycle = y.assign(**{name: np.arange(len(y)) % 7 * 1.0 for name in y})
    model = MSESTGNNForecaster(max_steps=1, context_length=16).pretrain(pd.concat({"a": cycle, "b": cycle}), fh=[1, 2])
    assert model.fit(y, fh=[1, 2]).periods_ == [7]


def test_paper_preset_has_the_sizes_of_table_1(y, X):
    model = rackcast.forecaster("mse-stgnn", preset="paper", max_steps=1).fit(y[:150], X[:150], fh=range(1, 5))
    sizes = model.network_.sizes
    assert (sizes.factor_width, sizes.routing_iterations, sizes.blocks, sizes.head_width) == (48, 6, 2, 2048)
    assert (sizes.graph_predictor, sizes.growth_step, sizes.growth_rate) == ("embeddings", 4, 0.75)
    assert np.isfinite(model.predict()).all(axis=None)


def test_with_epochs_each_pass_over_the_rows_ends_with_a_validation(y):
    settings = {"context_length": 8, "batch_size": 32, "width": 4, "head_width": 8, "quantile_steps": 0}
    log = MSESTGNNForecaster(epochs=3, check_every=1, **settings).fit(y, fh=[1, 2, 3]).training_log_
    # Of the 288 rows, 244 are origins to learn from.
    assert (log["steps"], len(log["validation_losses"])) == (3 * (244 // 32), 1 + 3)


def test_fit_goes_on_from_weights_that_the_release_pretrained(y):
    model = MSESTGNNForecaster(max_steps=1, context_length=8, evolving=False, graph_predictor="embeddings")
    pretrained = model.pretrain(pd.concat({"a": y, "b": y}), fh=[1, 2, 3]).pretrained_
    del pretrained["weights"]["revision"]
    model.evolving, model.graph_predictor = True, "cues"  # The release had neither setting.
    assert not model.fit(y, fh=[1, 2, 3]).network_.sizes.evolving


@pytest.mark.parametrize("setting", [{"per_channel": True}, {"periods": [1]}, {"kernel_sizes": []}, {"smoothing": 1.5}])
def test_impossible_setting_is_refused_by_name(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        MSESTGNNForecaster(**setting)


def test_a_batch_too_wide_for_one_pass_gives_the_same_forecasts_and_gradients_in_parts(fit, monkeypatch):
    model = fit(graph=False, dropout=0.0)  # Nothing is left to chance.
    window, target = model._batch([(model._prepared((), model._histories[()]), np.arange(200, 208), None)])

    def results():
        gradients = torch.autograd.grad(model._loss(window, target), list(model.network_.decoder.parameters()))
        return model._point_forecast(window), gradients

    model.network_.train()
    whole = results()
    monkeypatch.setattr("rackcast_mse_stgnn._network._inputs._SERIES_PER_GROUP", 12)
    assert [len(group.past) for group in window.groups()] == [3, 3, 2]
    torch.testing.assert_close(results(), whole, atol=1e-4, rtol=1e-4)


def test_noise_has_no_period(fit):
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(1000, 2)))
    assert fit(noise, None, periods=None, max_steps=0).periods_ == []


@pytest.mark.parametrize(("wave", "spikes", "periods"), [(28, 7, [7, 28]), (24, 73, [24])])
def test_period_of_the_changes_counts_only_if_it_is_the_shorter(fit, wave, spikes, periods):
    rows = np.arange(3000)
    values = 5 * np.sin(2 * np.pi * rows / wave) + 1.5 * np.sqrt(spikes) * (rows % spikes == 0)
    assert fit(pd.DataFrame({"a": values, "b": -values}), None, periods=None, max_steps=0).periods_ == periods


def test_far_from_the_training_range_the_forecast_moves_with_the_level(model, y, X):
    near, far = (forecast(model, y + shift, X) - shift for shift in (30, 300))
    assert change(near, far).max() < 0.2
