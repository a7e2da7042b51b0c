"""The layers against slow, literal versions of the paper's equations."""

import itertools
import math

import pytest
import torch
from torch.testing import assert_close

from rackcast_mse_stgnn._accumulation import accumulated
from rackcast_mse_stgnn._network import _cues
from rackcast_mse_stgnn._network._encoder import FactorSeparation, draw_edges, edge_entropy
from rackcast_mse_stgnn._network._evidence import HALF_LIFE_ROWS, LAGS, doubts, latest_evidence, running_evidence
from rackcast_mse_stgnn._network._graph_prediction import graph_drift, predicted_shares, strongest_edges
from rackcast_mse_stgnn._network._graphs import Graphs, Neighbourhoods, of_pairs
from rackcast_mse_stgnn._network._temporal import (
    TREND_ROWS,
    CausalConvolution,
    ConvolutionalAttention,
    GatedConvolution,
    PeriodicityAttention,
    moving_average,
)


@pytest.fixture(autouse=True)
def seeded():
    with torch.random.fork_rng(), torch.no_grad():
        torch.manual_seed(0)
        yield


def unit(vector):
    return vector / vector.norm()


def test_factor_separation_is_algorithm_1():
    layer, features = FactorSeparation(features=5, factors=3, width=2, iterations=4), torch.randn(4, 5)
    neighbours = {0: [1, 3], 1: [2], 2: [0, 1], 3: []}
    sources = torch.tensor([[1, 3], [2, 0], [0, 1], [0, 1]])
    valid = torch.tensor([[True, True], [True, False], [True, True], [False, False]])
    separated = layer(features[None], Neighbourhoods(sources[None], valid[None]))[0]

    for node, factor in itertools.product(range(4), range(3)):
        rows = slice(2 * factor, 2 * factor + 2)
        u = [unit(torch.tanh(layer.project.weight[rows] @ x + layer.project.bias[rows])) for x in features]
        centre = u[node]
        for _ in range(4):
            centre = unit(u[node] + sum(torch.sigmoid(u[n] @ centre / 0.5) * u[n] for n in neighbours[node]))
        assert_close(separated[node, factor], centre)


@pytest.mark.parametrize("probability", [0.1, 0.5, 0.8])
def test_an_edge_is_drawn_as_often_as_its_probability(probability):
    drawn = draw_edges(torch.full((20_000, 1), probability).logit())
    assert (drawn > 0.5).float().mean() == pytest.approx(probability, abs=0.01)


def test_entropy_is_highest_for_undecided_edges_and_zero_for_decided_ones():
    assert edge_entropy(torch.full((2, 3, 4, 5), 0.5)) == pytest.approx(4 * 5 * math.log(2))
    assert edge_entropy(torch.tensor([[[[0.0, 1.0]]]])) == pytest.approx(0, abs=1e-4)


def test_evidence_is_the_squared_correlation_of_changes_with_the_latest_rows_counting_most():
    readings, sources = torch.randn(1, 3, 20).cumsum(-1), torch.tensor([[[1, 2], [2, 0], [0, 1]]])
    evidence, keep = running_evidence(readings, sources)[0], 0.5 ** (1 / HALF_LIFE_ROWS)

    def change(node, row):
        return readings[0, node, row] - readings[0, node, row - 1] if row > 0 else 0.0

    for node, place, lag, row in itertools.product(range(3), range(2), (1, 4, LAGS), (9, 19)):
        weights = torch.tensor([(1 - keep) * keep ** (row - earlier) for earlier in range(row + 1)])
        follower = torch.tensor([change(node, earlier) for earlier in range(row + 1)])
        leader = torch.tensor([change(sources[0, node, place], earlier - lag) for earlier in range(row + 1)])
        squared = (weights @ (follower * leader)) ** 2 / (weights @ follower**2) / (weights @ leader**2)
        assert_close(evidence[node, place, lag - 1, row], squared * weights.sum(), atol=1e-5, rtol=1e-3)
    assert_close(of_pairs(latest_evidence(readings)[0], sources)[0], evidence[..., -1])
    assert_close(doubts(evidence[None])[0, 1, 0, 9], evidence[1, :, :, 9].max())


def test_a_flat_sensor_is_evidence_of_nothing():
    readings = torch.stack([torch.randn(20), torch.ones(20)])[None]
    assert not running_evidence(readings, torch.tensor([[[1], [0]]])).any()


def test_a_cue_weighs_the_level_of_each_column_and_its_distance_from_that_at_each_lag():
    layer, series = _cues.CueFilter(columns=3, knots=2), torch.rand(1, 2, 40, 3)
    layer.delays.normal_()
    cues = layer(series, torch.tensor([5, 39]))[0]
    for node, cue, (place, row) in itertools.product(range(2), range(_cues.CUES), enumerate([5, 39])):
        level = series[0, node, row]
        moves = torch.stack([series[0, node, max(row - lag, 0)] - level for lag in _cues.LAGS])
        expected = layer.level[cue, 0] @ level + (layer.delays[cue] * moves).sum() / 2
        assert_close(cues[node, cue, place], 10 * expected / 3**0.5, atol=1e-4, rtol=1e-4)


def test_sparse_graphs_deliver_what_their_matrices_would():
    graphs, messages = Graphs(torch.randint(5, (2, 5, 3)), torch.rand(2, 5, 3, 4, 6)), torch.randn(2, 5, 2, 4, 6)
    delivered = graphs.deliver(messages)
    for window, factor, row in itertools.product(range(2), range(4), range(6)):
        matrix = torch.zeros(5, 5)
        for node, place in itertools.product(range(5), range(3)):
            matrix[node, graphs.sources[window, node, place]] += graphs.weights[window, node, place, factor, row]
        assert_close(graphs.dense(row)[window, factor], matrix)
        assert_close(delivered[window, :, :, factor, row], matrix @ messages[window, :, :, factor, row])


def test_graph_of_equation_14_is_pulled_to_the_strongest_factor_at_the_end_of_the_horizon():
    sources = torch.tensor([[[1], [0]]])
    aim = Graphs(sources, torch.tensor([[0.5, 0.9], [0.3, 0.0]]).expand(1, 2, 1, 2, 2))
    assert graph_drift(Graphs(sources, torch.full((1, 2, 1, 1, 1), 0.9)), aim) == 0
    assert graph_drift(Graphs(sources, torch.full((1, 2, 1, 1, 1), 0.4)), aim) == pytest.approx(0.25)


def test_trend_is_the_mean_of_the_latest_rows():
    values = torch.randn(30)
    expected = [sum(values[max(row - back, 0)] for back in range(TREND_ROWS)) / TREND_ROWS for row in range(30)]
    assert_close(moving_average(values), torch.stack(expected))


def test_each_output_of_a_convolution_reads_its_own_kernel_size_at_the_dilation():
    layer, state = CausalConvolution(3, 4, kernel_sizes=[2, 5], dilation=2), torch.randn(12, 3)
    convolved = layer(state[None, None])[0, 0]
    for row, output in itertools.product(range(12), range(4)):
        taps = [back for back in range([2, 5][output % 2]) if row >= 2 * back]
        total = sum(layer.convolve.weight[output, :, 0, -1 - back] @ state[row - 2 * back] for back in taps)
        assert_close(convolved[row, output], total + layer.convolve.bias[output])


def test_gated_convolution_is_equation_9(model):
    sizes = model.network_.sizes
    layer, width = GatedConvolution(sizes, dilation=1), sizes.width
    state, condition = torch.randn(1, 1, 9, width), torch.randn(1, 1, sizes.condition_width)
    convolved, shift = layer.filter_and_gate(state), layer.from_condition.weight @ condition[0, 0]
    z = torch.tanh(convolved[..., :width] + shift[:width]) * torch.sigmoid(convolved[..., width:] + shift[width:])
    assert_close(layer(state, condition), (state + z, layer.to_skip(z)))


def test_convolutional_attention_is_equation_10():
    layer, state = ConvolutionalAttention(4), torch.randn(1, 1, 7, 4)
    (query, key), value = layer.query_and_key(state)[0, 0].split(4, dim=-1), layer.value(state)[0, 0]
    expected = [torch.softmax(key[: row + 1] @ query[row] / 4**0.5, 0) @ value[: row + 1] for row in range(7)]
    assert_close(layer(state)[0, 0], torch.stack(expected))


@pytest.mark.parametrize("true_period", [9, 10, 11])
def test_periodicity_attention_follows_a_cycle_that_is_a_row_off(true_period):
    series, context, steps, offset = torch.randn(true_period).repeat(8), 20, 5, 10
    echoes = series[40 - context - 1 - offset : 40 + steps + 1 - offset]
    recollection = PeriodicityAttention(1)(series[None, None, 40 - context : 40], echoes[None, None, None], steps)
    assert_close(recollection.ahead[0, 0, 0], series[40 : 40 + steps], atol=0.01, rtol=0)


def test_predicted_edges_are_the_top_k_of_equation_13_and_run_one_way():
    first, second, allowed = torch.randn(6, 3), torch.randn(6, 3), torch.rand(6, 6) < 0.8
    weights, sources = strongest_edges(first, second, allowed, count=2)
    graph = torch.zeros(6, 6).scatter(1, sources, weights)

    dense = torch.relu(torch.tanh(first @ second.T - second @ first.T)) * allowed
    assert_close(graph, torch.stack([row * (row >= row.sort().values[-2]) for row in dense]))
    assert not (graph * graph.T).any()


def test_share_of_the_predicted_graph_rises_in_steps_from_0_to_1():
    assert predicted_shares(8, 4, 0.75).tolist() == pytest.approx([0] * 4 + [0.5**0.75] * 4 + [1])


def test_predicted_graph_is_used_on_a_horizon_shorter_than_the_growth_step():
    assert predicted_shares(2, 4, 0.75).tolist() == [0, 0, 1]


def test_accumulated_parts_give_the_loss_and_the_gradient_of_the_whole():
    layer, rows = torch.nn.Linear(3, 1), torch.randn(10, 3)
    with torch.enable_grad():
        losses = layer(rows).square().sum(), accumulated((layer(part).square().sum() for part in rows.split(4)), layer)
        gradients = [torch.autograd.grad(loss, list(layer.parameters())) for loss in losses]
    assert_close(*losses)
    assert_close(*gradients)
