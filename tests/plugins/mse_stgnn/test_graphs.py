"""The graphs as a result: frames, priors, storage and the report."""

import copy

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import roc_auc_score

import rackcast
from rackcast.errors import InputError
from rackcast.plugins._host import installed
from rackcast_mse_stgnn import MSESTGNNForecaster


def test_edges_recover_a_planted_graph(trained):
    hall, model = trained
    pairs = ~np.eye(5, dtype=bool)
    assert roc_auc_score(hall.coupling.to_numpy()[pairs] > 0, model.adjacency().to_numpy()[pairs]) > 0.85


@pytest.mark.parametrize("step", [0, 4, 8])
def test_edges_and_adjacency_agree(model, step):
    edges = model.edges(step)
    assert edges["weight"].is_monotonic_decreasing
    assert edges["weight"].between(0, 1).all()
    assert (edges["source"] != edges["target"]).all()
    for source, target, factor, weight in edges[::5].itertuples(index=False):
        assert model.adjacency(step, factor=factor).loc[target, source] == weight


def test_graph_of_a_step_is_the_blend_of_equation_15(fit):
    model = fit(graph_predictor="embeddings", growth_rate=0.75)
    inferred, halfway, predicted = (model.adjacency(step, factor=2) for step in (0, 4, 8))
    share = 0.5**0.75
    np.testing.assert_allclose(halfway, (1 - share) * inferred + share * predicted, atol=1e-6)


@pytest.mark.parametrize("settings", [{}, {"growth_rate": 0.75}, {"graph_predictor": "embeddings"}], ids=str)
def test_forecast_uses_the_graphs_that_are_reported(fit, settings):
    model, passes = fit(**settings), []
    with model.network_.decoder.register_forward_hook(lambda _, __, decoding: passes.append(decoding)):
        forecast = model._scaling(()).apply(model.predict().to_numpy())
    alone, messages = passes[0].alone[0].numpy(), passes[0].messages[0].numpy()
    for step in range(8):
        received = sum(model.adjacency(step + 1, factor=n + 1).to_numpy() @ messages[:, n, step] for n in range(3))
        np.testing.assert_allclose(forecast[step], alone[:, step] + received, atol=1e-5)


def test_without_graph_prediction_the_graph_stays_as_it_is(fit):
    model = fit(graph_prediction=False)
    pd.testing.assert_frame_equal(model.edges(0), model.edges(8))


def test_graph_that_does_not_evolve_is_the_same_at_every_origin_and_step(fit, y, X):
    model = fit(y[:200], X[:200], evolving=False)
    before = model.edges()
    pd.testing.assert_frame_equal(model.update(y[200:], X[200:], update_params=False).edges(8), before)


@pytest.mark.parametrize(("horizon", "context"), [(1, 1), (2, 16), (30, 16)])
def test_every_step_has_a_graph_however_short_or_long_the_horizon(fit, horizon, context):
    model = fit(horizon=horizon, context_length=context, max_steps=2)
    assert all(len(model.edges(step)) == 3 * 4 * 3 for step in (0, 1, horizon // 2, horizon))


def test_without_factor_separation_there_is_one_kind_of_edge(fit):
    assert set(fit(factor_separation=False).edges()["factor"]) == {1}


def test_neighbourhoods_are_drawn_in_training_and_fixed_afterwards(fit):
    model = fit(neighbours=1)
    assert ((model.adjacency() > 0).sum(axis=1) == 1).all()
    pd.testing.assert_frame_equal(model.edges(), model.edges())

    encoder = copy.deepcopy(model.network_.encoder).train()
    with torch.random.fork_rng():
        torch.manual_seed(0)
        drawn = {encoder.neighbourhoods(1, lambda: torch.zeros(4, 4)).sources[0, 0].item() for _ in range(50)}
    assert drawn == {1, 2, 3}


@pytest.mark.parametrize("step", [0, 8])
def test_prior_rules_out_the_edges_it_names_and_no_others(fit, y, step):
    prior = pd.DataFrame({"cab01_temp_c": [0, 1, np.nan]}, index=y.columns[:0:-1])
    graph = fit(prior=prior).adjacency(step)
    assert graph.loc["cab04_temp_c", "cab01_temp_c"] == 0
    assert step or (graph > 0).sum(axis=None) == 4 * 3 - 1


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"cab01_temp": []}, "Did you mean 'cab01_temp_c'"),
        ({"cab01_temp_c": ["cab09"]}, "'cab09', which is not in y"),
        (pd.DataFrame({"cab01_temp_c": {"cab02_temp_c": "no"}}), "numbers or booleans"),
    ],
)
def test_bad_prior_is_explained(fit, prior, message):
    with pytest.raises(InputError, match=message):
        fit(prior=prior)


@pytest.mark.parametrize(
    ("asked", "message"),
    [({"step": 9}, "0 to 8"), ({"step": -1}, "0 to 8"), ({"factor": 0}, "1 to 3"), ({"series": ("b",)}, "not fitted")],
)
def test_graph_that_does_not_exist_is_refused(model, asked, message):
    with pytest.raises(InputError, match=message):
        model.adjacency(**asked)


def test_stored_model_has_the_same_graphs(y, X):
    prior = pd.DataFrame({"cab01_temp_c": {"cab02_temp_c": False}})
    model = MSESTGNNForecaster(max_steps=2, prior=prior, periods=[30]).fit(y, X, fh=range(1, 9))
    with rackcast.Registry() as registry:
        loaded = registry.load(registry.save("hall", model).ref)
    pd.testing.assert_frame_equal(loaded.edges(5), model.edges(5))


def test_report_has_heat_maps_and_the_strongest_influences(model):
    section = installed().report_sections(model)[0]
    titles = [axes.get_title() for figure in section.figures for axes in figure.axes if axes.images]
    assert titles == ["Now", "At step 8", "Factor 1, now", "Factor 2, now", "Factor 3, now"]
    np.testing.assert_array_equal(section.figures[0].axes[0].images[0].get_array(), model.adjacency())
    assert section.tables[0].iloc[0].tolist()[:3] == model.edges().iloc[0].tolist()[:3]
    assert "matched to a channel: 8; shared by all channels: 1" in section.text
    assert "only 10 training steps" in section.text


def test_report_has_a_section_for_each_series_of_a_panel(fit, y):
    sections = installed().report_sections(fit(pd.concat({"east": y, "west": y + 1}), None))
    assert [section.title.split()[-1] for section in sections] == ["east", "west"]


@pytest.mark.filterwarnings("error::rackcast.errors.RackcastWarning")
def test_report_has_nothing_where_there_is_no_graph(fit, y):
    for model in (fit(graph=False), fit(y.iloc[:, :1]), rackcast.forecaster("naive", guard=False).fit(y)):
        assert installed().report_sections(model) == []


def test_command_line_passes_covariates_and_reports_the_graph(cli, hall, tmp_path):
    hall.to_csv(file := tmp_path / "hall.csv")
    columns = [f"--target=cab0{n}_temp_c" for n in (1, 2)] + [f"--covariate=cab0{n}_power_kw" for n in (1, 2)]
    report = tmp_path / "report.html"
    result = cli(
        "forecast", file, "--horizon=4", "--model=mse-stgnn", "--set=max_steps=2", *columns, "--report", report
    )
    assert result.code == 0, result.err
    assert "Covariates matched to a channel: 2; shared by all channels: 0." in report.read_text()
