"""What a change of a covariate would do, against the simulated hall rerun with that change."""

import numpy as np
import pandas as pd
import pytest

import rackcast
from rackcast.errors import InputError, RackcastWarning
from rackcast.plugins._host import installed
from rackcast.simulation import simulate_hall
from rackcast_mse_stgnn._response import LAGS, Response, Sample

pytestmark = pytest.mark.filterwarnings("error:.*(what-if|guess):rackcast.errors.RackcastWarning")


@pytest.mark.parametrize("cabinet", ["cab01", "cab02", "cab03", "cab04"])
def test_answer_is_what_the_hall_does_when_it_is_rerun(trained, cabinet):
    hall, model = trained
    added = pd.DataFrame({f"{cabinet}_power_kw": 2.0}, hall.frame.index[-6:])
    rerun = simulate_hall(cabinets=5, days=7, seed=21, added_kw=added)
    truth = (rerun.frame - hall.frame)[model.channels_][-6:]
    answer, shares = model.what_if({f"{cabinet}_power_kw": 2}), hall.coupling[f"{cabinet}_temp_c"]
    assert answer.index.tolist() == [1, 2, 3, 4, 5, 6]
    np.testing.assert_allclose(answer[f"{cabinet}_temp_c"], truth[f"{cabinet}_temp_c"], rtol=0.1)
    assert (answer.iloc[-1][shares > 0] > 0).all()
    assert answer.iloc[-1][shares.idxmax()] == pytest.approx(truth.iloc[-1][shares.idxmax()], rel=0.3)


def test_response_is_its_equations_run_forward():
    rng = np.random.default_rng(0)
    inputs, sources = np.array([[0, 2], [1, -1], [2, 0]]), np.array([[1, 2], [0, -1], [-1, -1]])
    from_inputs = rng.normal(size=(3, 3, 2, 1 + LAGS)) * (inputs >= 0)[..., None]
    from_sources = rng.normal(size=(3, 3, 2, 2, LAGS)) * (sources >= 0)[:, None, :, None] / 9
    usual, from_self = rng.random((3, 2)), rng.normal(size=(3, 3, LAGS)) / 9
    changes, graphs = rng.normal(size=3), rng.random((10, 3, 3))
    answer = Response(inputs, sources, usual, from_self, from_inputs, from_sources, np.ones(3)).to(changes, graphs)[0]

    expected = np.zeros((10, 3))
    for step, node in np.ndindex(10, 3):
        for lag in range(min(step, LAGS) + 1):
            expected[step, node] += from_inputs[0, node, :, lag] @ changes[inputs[node]]
        for lag in range(1, min(step, LAGS) + 1):
            expected[step, node] += from_self[0, node, lag - 1] * expected[step - lag, node]
            for place, source in enumerate(sources[node]):
                at_usual, per_unit = from_sources[0, node, :, place, lag - 1]
                gain = at_usual + (graphs[step, node, source] - usual[node, place]) * per_unit
                expected[step, node] += gain * expected[step - lag, source]
    np.testing.assert_allclose(answer, expected)


@pytest.mark.parametrize(("weight", "expected"), [(0.05, [0, -1]), (0, [-1, -1])], ids=["faint", "ruled out"])
def test_faint_edge_carries_the_change_only_if_the_readings_bear_it_out(weight, expected):
    """Node 2 follows node 0 weakly, and node 1 not at all."""
    readings = np.random.default_rng(0).normal(size=(40, LAGS + 50, 4))
    readings[:, 1:, 2] += 0.2 * readings[:, :-1, 0]
    sources, weights = np.tile([[1, 2], [0, 2], [0, 1]], (40, 1, 1)), np.full((40, 3, 2, 50), weight)
    sample = Sample(readings[..., :3], readings[..., 3:], np.ones((40, 50, 3), bool), sources, weights)
    assert Response.fit(sample, np.zeros((3, 0), int)).sources[2].tolist() == expected


def test_stored_model_gives_the_same_answer(trained):
    with rackcast.Registry() as registry:
        loaded = registry.load(registry.save("hall", trained[1]).ref)
    changes = {"cab01_power_kw": 1, "cab03_power_kw": -1}
    pd.testing.assert_frame_equal(loaded.what_if(changes), trained[1].what_if(changes))


@pytest.fixture(scope="module")
def driven():
    """Two channels that a planned column moves at once, one of them among many idle columns and with gaps."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(1500, 20))).add_prefix("idle").assign(plan=rng.normal(size=1500), off=0.0)
    y = pd.DataFrame({"up": 3 * X["plan"], "down": -X["plan"]}) + 0.3 * rng.normal(size=(1500, 2))
    return y.mask(rng.random(y.shape) < [0.1, 0]), X


def test_column_that_is_known_ahead_is_found_among_many_and_answered_in_each_series_units(fit, driven):
    y, X = driven
    panel = [pd.concat({"east": y, "west": 10 * y}), pd.concat({"east": X, "west": X})]
    model = fit(*panel, known_ahead=["plan"], max_steps=0)
    for series, scale in (("east", 1), ("west", 10)):
        answer = model.what_if({"plan": 2}, series=(series,)) / scale
        np.testing.assert_allclose(answer, np.tile([6, -2], (8, 1)), atol=0.3)


def test_effect_that_changed_in_training_is_warned_of_and_one_never_seen_is_refused(fit, driven):
    y, X = driven
    model = fit(y.mul(np.where(y.index < 600, 1, -1), axis=0), X[["plan", "off"]], max_steps=0)
    with pytest.warns(RackcastWarning, match="give different answers"):
        model.what_if({"plan": 1})
    with pytest.raises(InputError, match="'off' never moved"):
        model.what_if({"off": 1})
    assert len(installed().report_sections(model)) == 1


def test_change_beyond_all_that_was_seen_is_warned_of(trained):
    with pytest.warns(RackcastWarning, match="'cab01_power_kw' moved by at most"):
        trained[1].what_if({"cab01_power_kw": 100})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cab01_power": 1}, "Did you mean 'cab01_power_kw'"),
        ({"cab01_temp_c": 1}, "changes columns of X"),
        ({"cab01_power_kw": "2kW"}, "finite number"),
        ({"cab01_power_kw": np.nan}, "finite number"),
        ("cab01_power_kw", "takes a dict"),
    ],
)
def test_bad_question_is_explained(trained, changes, message):
    with pytest.raises(InputError, match=message):
        trained[1].what_if(changes)


def test_model_without_covariates_or_with_few_rows_says_that_it_cannot_answer(fit, y, X):
    for model in (fit(X=None, max_steps=0), fit(y[:100], X[:100], max_steps=0)):
        with pytest.raises(InputError, match="Fit it again"):
            model.what_if({"cab01_power_kw": 1})


def test_report_has_the_answers_for_the_most_influential_cabinets(trained):
    _, model = trained
    table = installed().report_sections(model)[1].tables[0]
    column, amount, channel, moved, *_ = table.iloc[0]
    assert (column[:5], channel) == (model.edges()["source"][0][:5], model.edges()["source"][0])
    assert moved == pytest.approx(model.what_if({column: amount}).iloc[-1][channel], rel=0.05)
