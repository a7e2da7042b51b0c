"""The LOSEC block against the paper's equations, written out one slice at a time."""

import itertools
import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from rackcast import InputError
from rackcast_losec._adapters.block import LosecBlock

SETTINGS = {
    "channels": 6,
    "steps": 5,
    "width": 36,  # wide enough that slices across it take the fused kernel, and the others do not
    "attention": "both",
    "patch_size": 2,
    "stride": 1,
    "clusters": 4,
    "heads": 4,
    "temperature": 0.7,
    "mlp_sizes": (8, 4),
    "one_hot": True,
    "affinity": False,
    "lead_rows": 0,
}


def trained_block(**changes):
    block = LosecBlock(**SETTINGS | changes).double().eval()
    for weight in block.parameters():
        torch.nn.init.normal_(weight, std=0.4)
    return block


def states(batch=1):
    return torch.randn(batch, 6, 5, 36, dtype=torch.double)


def attend(attention, matrix):
    """Equations 7, 8 and 14, on one slice of positions x features."""
    features = matrix.shape[1]
    heads = zip(
        *(part.chunk(math.gcd(4, features), dim=1) for part in attention.projection(matrix).chunk(3, dim=1)),
        strict=True,
    )
    return torch.cat([torch.softmax(q @ k.T / math.sqrt(features), dim=1) @ v for q, k, v in heads], dim=1)


def every(*sizes):
    return itertools.product(*map(range, sizes))


def time_attention(block, Z):
    """Equations 7 to 14."""
    C, _, P, D = Z.shape
    over_hidden, over_patch, over_channel = block.time
    T = torch.zeros_like(Z)
    for c, p in every(C, P):
        T[c, :, p, :] += attend(over_hidden, Z[c, :, p, :])
    for c, d in every(C, D):
        T[c, :, :, d] += attend(over_patch, Z[c, :, :, d])
    for p, d in every(P, D):
        T[:, :, p, d] += attend(over_channel, Z[:, :, p, d].T).T
    return T


def channel_attention(block, Z):
    """Equations 15 to 26, with each channel in its likeliest cluster."""
    C, N, P, D = Z.shape
    centres, (over_hidden, over_patch, over_token) = block.channel.centres, block.channel.attention
    K = len(centres)
    A, clustered, attended = Z.new_zeros(C, N, P, K), Z.new_zeros(K, N, P, D), Z.new_zeros(K, N, P, D)
    for c, n, p in every(C, N, P):
        probability = torch.softmax(centres @ Z[c, n, p] / math.sqrt(D), dim=0)
        A[c, n, p, probability.argmax()] = 1
    for k, n, p in every(K, N, P):
        clustered[k, n, p] = sum(Z[c, n, p] * A[c, n, p, k] for c in range(C)) / max(1, A[:, n, p, k].sum())
    for n, p in every(N, P):
        attended[:, n, p, :] += attend(over_hidden, clustered[:, n, p, :])
    for n, d in every(N, D):
        attended[:, n, :, d] += attend(over_patch, clustered[:, n, :, d])
    for p, d in every(P, D):
        attended[:, :, p, d] += attend(over_token, clustered[:, :, p, d])
    return sum(A[..., k, None] * attended[k] for k in range(K))


@pytest.mark.parametrize(
    ("attention", "captures"),
    [
        ("both", [time_attention, channel_attention]),
        ("time", [time_attention]),
        ("channel", [channel_attention]),
        ("none", []),
    ],
)
@torch.no_grad()
def test_block_follows_the_equations(attention, captures):
    block, batch = trained_block(attention=attention), states(batch=2)
    block.train().states(batch)
    level, drift = (
        (one - one.mean(dim=(0, 1, 2))) / one.std(dim=(0, 1, 2), correction=0)
        for one in (batch, batch - batch[:, :, :1])
    )
    for hidden, Z, result in zip(batch, level + block.drift[1](drift), block.eval()(batch), strict=True):
        patches = torch.stack([Z[:, start : start + 2] for start in range(4)], dim=1)
        overall = torch.zeros_like(Z)
        if captures:
            combined = sum(capture(block, patches) for capture in captures)
            for c, d in every(6, 36):
                overall[c, :, d] = block.gate[d] * block.projection(combined[c, :, :, d].flatten())
        torch.testing.assert_close(result, hidden + block.mlp(Z + overall))


@pytest.mark.parametrize("attention", ["both", "time", "channel", "none"])
def test_channels_affect_each_other_only_through_attention(attention):
    block, hidden = trained_block(attention=attention), states()
    changed = hidden.clone()
    changed[:, 0] += 1
    assert torch.equal(block(hidden)[:, 1:], block(changed)[:, 1:]) == (attention == "none")


def test_new_block_changes_nothing():
    hidden = states().float()
    assert torch.equal(LosecBlock(**SETTINGS)(hidden), hidden)


def test_new_projection_undoes_the_patching():
    block, hidden = LosecBlock(**SETTINGS | {"patch_size": 3, "stride": 3}), states().float()
    torch.testing.assert_close(block.projection(block.patched(hidden).flatten(2, 3).mT).mT, hidden)


def test_standardiser_learns_from_every_training_batch_and_from_no_other():
    standardiser, seen = trained_block().standardiser.train(), torch.cat([states(), 3 * states() + 5])
    for batch in seen.split(1):
        standardiser(batch)
    standardiser.eval()(states() + 100)
    spread, mean = torch.std_mean(standardiser(seen), dim=(0, 1, 2), correction=0)
    torch.testing.assert_close((spread, mean), (torch.ones_like(spread), torch.zeros_like(mean)))


def test_clusters_are_drawn_at_random_only_in_training():
    block, hidden = trained_block(), states()
    assert torch.equal(block(hidden), block(hidden))
    block.channel.train()
    assert not torch.equal(block(hidden), block(hidden))


def test_training_draws_each_cluster_with_its_probability():
    block = trained_block()
    patches = block.patched(states())[:, :1, :1, :1]
    probability = torch.softmax(block.channel.centres @ patches.flatten() / 6, dim=0)
    drawn = block.train().channel.membership(patches.expand(5000, -1, -1, -1, -1)).view(5000, 4)
    assert drawn.round(decimals=9).unique().tolist() == [0, 1]
    torch.testing.assert_close(drawn.mean(dim=0), probability, atol=0.03, rtol=0)


def test_every_weight_gets_a_gradient():
    block = trained_block(affinity=True).train()
    block(states()).square().sum().backward()
    assert [name for name, weight in block.named_parameters() if not weight.grad.any()] == []


@given(st.data())
def test_every_step_falls_in_a_patch(data):
    steps = data.draw(st.integers(1, 30))
    patch_size = data.draw(st.integers(1, steps))
    sizes = {"steps": steps, "patch_size": patch_size, "stride": data.draw(st.integers(1, patch_size))}
    block = LosecBlock(**SETTINGS | sizes | {"channels": 1, "clusters": 1, "width": 1})
    hidden = torch.arange(float(steps)).view(1, 1, steps, 1)
    assert block.patched(hidden).unique().tolist() == list(range(steps))
    assert block(hidden).shape == hidden.shape


def test_other_channels_than_it_was_made_for_are_refused():
    with pytest.raises(InputError, match=r"made for .* \(6, 5, 36\); got \(3, 5, 36\)"):
        trained_block()(states()[:, :3])
