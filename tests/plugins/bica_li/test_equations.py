import math

import pytest
import torch

from rackcast.forecasting import Shape, Window
from rackcast_bica_li import BiCALIForecaster
from rackcast_bica_li._informer import ProbSparseAttention, prob_sparse_attention
from rackcast_bica_li._losses import TaskWeights, likelihood_loss
from rackcast_bica_li._network import BiLSTMEncoder, Fusion, Network


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def attention(queries, keys, values):
    return torch.softmax(queries @ keys.T / math.sqrt(keys.shape[1]), dim=-1) @ values


def test_only_the_least_uniform_queries_attend_and_the_rest_get_the_mean():
    queries, keys, values = torch.randn(3, 2, 2, 20, 4)
    sample = torch.tensor([1, 4, 9, 13, 18])
    result = prob_sparse_attention(queries, keys, values, sample, active=6)
    for place in [(0, 0), (0, 1), (1, 0), (1, 1)]:
        scores = [[float(query @ keys[place][number]) for number in sample] for query in queries[place]]
        measures = [max(row) - sum(row) / len(row) for row in scores]
        full = attention(queries[place], keys[place], values[place])
        for time, measure in enumerate(measures):
            expected = full[time] if measure >= sorted(measures)[-6] else values[place].mean(dim=0)
            torch.testing.assert_close(result[place][time], expected)


@pytest.mark.parametrize(("length", "active"), [(12, 6), (400, 12)])
def test_the_number_of_queries_that_attend_grows_with_the_logarithm(length, active):
    result = ProbSparseAttention(8, heads=1, factor=2).eval()(torch.randn(1, length, 8))[0]
    assert int(((result - result.median(dim=0).values).abs().amax(dim=1) > 1e-5).sum()) == active


def test_the_bilstm_is_equations_1_to_7():
    encoder, tokens = BiLSTMEncoder(inputs=3, size=4, layers=1, width=5, dropout=0), torch.randn(6, 3)

    def states(rows, suffix):
        w, u, b, more = (
            getattr(encoder.lstm, f"{name}_l0{suffix}") for name in ("weight_ih", "weight_hh", "bias_ih", "bias_hh")
        )
        hidden = cell = torch.zeros(4)
        for row in rows:
            admit, forget, candidate, emit = (w @ row + u @ hidden + b + more).chunk(4)
            cell = forget.sigmoid() * cell + admit.sigmoid() * candidate.tanh()
            hidden = emit.sigmoid() * cell.tanh()
            yield hidden

    forward, backward = torch.stack([*states(tokens, "")]), torch.stack([*states(tokens.flip(0), "_reverse")]).flip(0)
    torch.testing.assert_close(encoder(tokens[None])[0], encoder.project(torch.cat([forward, backward], dim=1)))


@pytest.mark.parametrize("shortcut", [False, True])
def test_fusion_is_equations_10_to_12_and_the_shortcut_adds_each_branch_back(shortcut):
    fusion, (local, far) = Fusion(6, branches=2, cross_attention=True, shortcut=shortcut), torch.randn(2, 5, 6)

    def crossed(layer, asking, answering):
        return attention(
            asking @ layer.query.weight.T, answering @ layer.key.weight.T, answering @ layer.value.weight.T
        )

    both = [
        shortcut * local + crossed(fusion.attentions[0], local, far),
        shortcut * far + crossed(fusion.attentions[1], far, local),
    ]
    expected = torch.relu(torch.cat(both, dim=1) @ fusion.merge.weight.T + fusion.merge.bias)
    torch.testing.assert_close(fusion([local[None], far[None]])[0], expected)


def windows():
    past, ones = torch.randn(4, 7, 3), torch.ones(4, 1, 3)
    return Window(past, past > -9, past[..., :0], past[:, :2, :0], 0 * ones, ones, ones[:, 0])


@pytest.mark.parametrize("shortcut", [False, True])
def test_only_the_shortcuts_lead_around_the_cross_attention(shortcut):
    settings = BiCALIForecaster(patch_length=3, shortcut=shortcut)
    network = Network(Shape(7, 2, 3, 0, 0, 0), settings, centred=False, whitenings=None)
    for name, weight in network.named_parameters():
        torch.nn.init.normal_(weight, std=0 if name.endswith("value.weight") else 0.1)
    for output in network(windows()):
        assert torch.allclose(output, output[:1]) != shortcut


def test_task_weights_start_as_in_the_paper_and_follow_equation_16():
    expected = 3 / (2 * 0.5**2) + math.log(0.5) + 0.7 / (2 * 1**2) + math.log(1)
    assert TaskWeights(learnt=True)(torch.tensor(3.0), torch.tensor(0.7)).item() == pytest.approx(expected)
    assert TaskWeights(learnt=False)(torch.tensor(3.0), torch.tensor(0.7)).item() == pytest.approx(3.7)


def test_each_task_learns_a_variance_equal_to_its_loss():
    weights = TaskWeights(learnt=True)
    optimiser = torch.optim.SGD(weights.parameters(), lr=0.1)
    for _ in range(200):
        optimiser.zero_grad()
        weights(torch.tensor(4.0), torch.tensor(0.1)).backward()
        optimiser.step()
    assert (2 * weights.log_deviations).exp().tolist() == pytest.approx([4.0, 0.1], rel=1e-3)


def test_the_gaussian_loss_is_equation_18_plus_a_constant_and_skips_missing_targets():
    error, log_variance = torch.tensor([0.5, -2.0, math.nan]), torch.tensor([-1.0, 3.0, 0.0])
    terms = [e**2 / (2 * math.exp(v)) + math.log(math.sqrt(math.exp(v))) for e, v in [(0.5, -1), (-2, 3)]]
    assert likelihood_loss(error, log_variance, torch.ones(3), "mse").item() == pytest.approx(sum(terms) / 2 + 2.5)


def test_the_laplace_loss_moves_the_forecast_as_a_plain_absolute_error_would():
    error = torch.tensor([0.5, -2.0], requires_grad=True)
    likelihood_loss(error, torch.tensor([-4.0, 3.0]), torch.tensor(3.0), "mae").backward()
    assert error.grad.tolist() == pytest.approx([1.5, -1.5])


def test_the_log_variance_is_clamped_to_five_either_way():
    network = Network(Shape(7, 2, 3, 0, 0, 0), BiCALIForecaster(patch_length=3), centred=False, whitenings=None)
    torch.nn.init.normal_(network.regression.weight, std=100)
    output = network(windows())
    assert (output.log_variance.min(), output.log_variance.max()) == (-5, 5)
