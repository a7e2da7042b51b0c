"""Planted links that come and go, at times that no clock tells."""

import copy

import numpy as np
import pandas as pd
import pytest
import torch

from rackcast_mse_stgnn import MSESTGNNForecaster

ROWS, TRAINED, HORIZON = 1800, 1400, 6
SMALL = {"context_length": 32, "width": 8, "head_width": 16, "batch_size": 8, "learning_rate": 0.01}
ONE_RUN = {"max_steps": 200, "check_every": 200, "quantile_steps": 0, "calibration_origins": 8}


@pytest.fixture(scope="module")
def planted():
    """`switches` follows `a` in mode 0 and `b` in mode 1. `stays` always follows `a`, which `load` drives."""
    rng = np.random.default_rng(0)
    mode = np.repeat(np.arange(60) % 2, rng.integers(45, 90, 60))
    load, values = rng.normal(size=ROWS), np.zeros((ROWS, 4))
    for row in range(2, ROWS):
        values[row, :2] = 0.8 * values[row - 1, :2] + rng.normal(size=2) + [load[row], 0]
        values[row, 2:] = 0.7 * values[row - 2, [mode[row], 0]] + 0.2 * rng.normal(size=2)
    return pd.DataFrame(values, columns=["a", "b", "switches", "stays"]), mode, load


def fitted(y, X, **settings):
    model = MSESTGNNForecaster(**SMALL, **ONE_RUN, **settings)
    return model.fit(y[:TRAINED], None if X is None else X[:TRAINED], fh=range(1, HORIZON + 1))


def before_a_switch(model, y, X, mode, to, rows):
    """The model, brought up to so many rows before the first switch to a mode that follows the training rows."""
    switch = next(row for row in range(TRAINED + 45, ROWS) if mode[row] == to != mode[row - 1])
    new = slice(TRAINED, switch - rows)
    return copy.deepcopy(model).update(y[new], None if X is None else X[new], update_params=False)


def assert_follows(graph, source):
    assert graph.loc["switches", "ab"[source]] > 0.7
    assert graph.loc["switches", "ab"[1 - source]] < 0.3
    assert graph.loc["stays", "a"] > 0.9


def test_readings_alone_move_a_link_even_to_a_source_that_was_no_candidate(planted):
    y, mode, _ = planted
    model = fitted(y, None, neighbours=1)
    for to in (0, 1):
        latest = before_a_switch(model, y, None, mode, to, rows=1)
        assert_follows(latest.adjacency(), 1 - to)
        assert_follows(latest.adjacency(HORIZON), 1 - to)


def test_training_finds_a_leader_among_many_nodes_from_its_first_step(fit):
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(150, 60)))
    y[0] = y[59].shift(2, fill_value=0)
    model = fit(y, None, horizon=3, context_length=48, neighbours=2, max_steps=0, calibration_origins=1)
    window = model._window(model._latest_history(()), np.arange(100, 120), None)
    with torch.random.fork_rng():
        torch.manual_seed(0)
        drawn = model.network_.train().inferred(window).sources[:, 0]
    assert (drawn == 59).any(1).float().mean() > 0.8


@pytest.fixture(scope="module")
def announced(planted):
    """A shared covariate that takes each mode `HORIZON` rows early, and a model that reads it."""
    y, mode, load = planted
    X = pd.DataFrame({"notice": mode[HORIZON : HORIZON + ROWS] * 1.0, "load": load})
    return fitted(y, X), X


@pytest.mark.parametrize("to", [0, 1])
def test_predicted_graph_has_the_switch_that_a_covariate_announced(planted, announced, to):
    (y, mode, _), (model, X) = planted, announced
    latest = before_a_switch(model, y, X, mode, to, rows=4)
    assert_follows(latest.adjacency(), 1 - to)
    assert_follows(latest.adjacency(HORIZON), to)


def test_what_if_spreads_only_along_the_links_that_hold_now(planted, announced):
    (y, mode, _), (model, X) = planted, announced
    unlinked, linked = (before_a_switch(model, y, X, mode, to, 15).what_if({"load": 1}).iloc[-1] for to in (0, 1))
    heard = 0.7 * sum(0.8**row for row in range(HORIZON - 2))
    np.testing.assert_allclose(linked[["b", "switches", "stays"]], [0, heard, heard], atol=0.3)
    np.testing.assert_allclose(unlinked[["b", "switches", "stays"]], [0, 0, heard], atol=0.3)


def test_predicted_graph_follows_a_schedule_that_is_known_ahead(planted):
    y, mode, _ = planted
    X = pd.DataFrame({"plan": mode[:ROWS] * 1.0})
    latest = before_a_switch(fitted(y, X, known_ahead=["plan"]), y, X, mode, to=1, rows=2)
    rows = int(latest.cutoff[0]) + 1
    latest.update(y[rows - 1 : rows], X[rows - 1 : rows + HORIZON], update_params=False)
    assert_follows(latest.adjacency(), 0)
    assert_follows(latest.adjacency(HORIZON), 1)
