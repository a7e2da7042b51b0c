"""How the nodes respond to their covariates, and pass that on along the graph. All is in standardised units.

The network cannot say this itself. It reads a covariate only up to the origin, beside the readings that it has already
moved, so it has never seen one change alone. Here each node's row is a linear function of its own earlier rows, of its
covariates up to that same row, and of the earlier rows of its sources in the learnt graph.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rackcast.series import Floats, Ints

LAGS = 6
_MOST_SHARED = 16
"""Of more shared covariates than this, a node takes those that change most like it does."""
_FAINTEST_EDGE = 0.2
"""A source counts if its edge is this strong in a tenth of the rows. Edges start near 0.12."""
_LEAST_GAIN, _CHANCE_GAIN = 0.01, 30
"""A fainter one counts if the squared misses would grow by this share without it, and by more than this many rows'
worth, which chance does once in 25,000 times. An edge too weak to help a forecast can still carry a what-if."""
_RIDGE = 1e-5
_HUBER_DEVIATIONS, _HUBER_ROUNDS = 3.0, 2
"""Rows that miss by more than this many median misses count for less, so that a fault does not pass for physics."""


class Sample(NamedTuple):
    """Stretches of rows to learn from, oldest first.

    Attributes:
        targets, covariates: stretches x (`LAGS` + rows) x columns, without gaps.
        observed: stretches x rows x nodes: whether a row, and the one before it, was really read.
        sources: stretches x nodes x neighbours.
        weights: stretches x nodes x neighbours x rows: the strongest factor of each edge into each row.
    """

    targets: Floats
    covariates: Floats
    observed: np.ndarray
    sources: Ints
    weights: Floats


class Response(NamedTuple):
    """The fitted equations. The first axis of each set of coefficients is for all rows, and then for either half.

    Attributes:
        inputs: nodes x inputs: the covariates of each node; -1 in a place that it does not use.
        sources: nodes x sources, likewise.
        usual_weights: nodes x sources: the mean weight of each edge.
        from_self: 3 x nodes x lags.
        from_inputs: 3 x nodes x inputs x (1 + lags), from the same row back.
        from_sources: 3 x nodes x 2 x sources x lags: at the usual weight, and for each unit of weight above it.
        ranges: How far each covariate moved.
    """

    inputs: Ints
    sources: Ints
    usual_weights: Floats
    from_self: Floats
    from_inputs: Floats
    from_sources: Floats
    ranges: Floats

    @classmethod
    def fit(cls, sample: Sample, auxiliaries: Ints) -> Self:
        """`auxiliaries` is nodes x variables, with -1 for none. The covariates that it leaves out are shared."""
        inputs = np.concatenate([auxiliaries, _shared_inputs(sample, auxiliaries)], axis=1)
        (nodes, width), most = inputs.shape, sample.sources.shape[2]
        response = cls(
            inputs,
            sources=np.full((nodes, most), -1),
            usual_weights=np.zeros((nodes, most), np.float32),
            from_self=np.zeros((3, nodes, LAGS), np.float32),
            from_inputs=np.zeros((3, nodes, width, 1 + LAGS), np.float32),
            from_sources=np.zeros((3, nodes, 2, most, LAGS), np.float32),
            ranges=np.ptp(sample.covariates, axis=(0, 1)),
        )
        for node in range(nodes):
            response._fit_node(sample, node)
        return response

    def _fit_node(self, sample: Sample, node: int) -> None:
        read, used = sample.observed[..., node], self.inputs[node] >= 0
        if not read.any():
            return
        itself = _lagged(sample.targets[..., node])[read]
        rows, alone = itself[:, 0], [itself[:, 1:], _lagged(sample.covariates[..., self.inputs[node, used]])[read]]
        sources, weights = _likeliest_sources(sample, node)
        heard, weights = _lagged(sample.targets[..., sources])[read][..., 1:], weights[read]
        is_strong = _strength(weights) >= _FAINTEST_EDGE
        kept = is_strong | _is_needed(alone, heard, rows)
        count, heard, usual = kept.sum(), heard[:, kept], weights[:, kept].mean(0)
        self.sources[node, :count], self.usual_weights[node, :count] = sources[kept], usual
        # How a faint edge wavers means nothing.
        unusual = ((weights[:, kept] - usual) * is_strong[kept])[..., None]
        # An edge that opens moves the level too.
        features = _side_by_side(*alone, heard, unusual * heard, unusual)
        halves = [slice(len(rows) // 2), slice(len(rows) // 2, None)]
        fitted = np.stack([_robust_ridge(features[part], rows[part]).coefficients for part in (slice(None), *halves)])
        from_self, from_inputs, from_sources, _ = np.split(
            fitted, np.cumsum([LAGS, used.sum() * (1 + LAGS), 2 * count * LAGS]), axis=1
        )
        self.from_self[:, node] = from_self
        self.from_inputs[:, node, used] = from_inputs.reshape(3, used.sum(), 1 + LAGS)
        self.from_sources[:, node, :, :count] = from_sources.reshape(3, 2, count, LAGS)

    def to(self, changes: Floats, graphs: Iterable[Floats]) -> Floats:
        """3 x steps x nodes: the response to lasting changes of the covariates, given each step's nodes x nodes."""
        # By the time that a lag is reached, all the shorter ones have the change too.
        driven = np.einsum("fnil,ni->lfn", self.from_inputs, changes[self.inputs]).cumsum(0)
        recent, steps = np.zeros_like(self.from_self, dtype=np.float64), []
        for step, graph in enumerate(graphs):
            unusual = np.take_along_axis(graph, self.sources, axis=1) - self.usual_weights
            from_sources = self.from_sources[:, :, 0] + unusual[..., None] * self.from_sources[:, :, 1]
            heard = (from_sources * recent[:, self.sources]).sum((2, 3))
            steps.append(driven[min(step, LAGS)] + (self.from_self * recent).sum(-1) + heard)
            recent = np.concatenate([steps[-1][..., None], recent[..., :-1]], axis=-1)
        return np.stack(steps, axis=1)


def joined(samples: Sequence[Sample]) -> Sample:
    return Sample(*(np.concatenate(parts) for parts in zip(*samples, strict=True)))


def _lagged(values: Floats) -> Floats:
    """Take stretches x (`LAGS` + rows) x columns to stretches x rows x columns x (1 + lags), latest first."""
    return sliding_window_view(values, 1 + LAGS, axis=1)[..., ::-1]


def _side_by_side(*parts: Floats) -> Floats:
    return np.concatenate([part.reshape(len(part), -1) for part in parts], axis=1, dtype=np.float64)


def _strength(weights: Floats) -> Floats:
    """Of each source, given rows x sources."""
    strength: Floats = np.quantile(weights, 0.9, axis=0) if weights.size else np.zeros(weights.shape[1])
    return strength


def _likeliest_sources(sample: Sample, node: int) -> tuple[Ints, Floats]:
    """A node's strongest sources, and their weights as stretches x rows x sources."""
    listed = sample.sources[:, node]
    candidates = np.unique(listed)
    weights = sample.weights[:, node].transpose(0, 2, 1) @ (listed[..., None] == candidates).astype(np.float32)
    strength = _strength(np.concatenate(weights))
    # An edge that the prior rules out has no weight at all.
    chosen = np.argsort(-strength, kind="stable")[: min(listed.shape[1], np.count_nonzero(strength))]
    return candidates[chosen], weights[..., chosen]


def _is_needed(alone: Sequence[Floats], heard: Floats, rows: Floats) -> np.ndarray:
    """Wald's test of each source in `heard`, which is rows x sources x lags, beside all the others."""
    fit, places = _robust_ridge(_side_by_side(heard, *alone), rows), np.arange(heard[0].size).reshape(-1, LAGS)
    blocks, coefficients = np.linalg.inv(fit.gram)[places[..., None], places[:, None]], fit.coefficients[places]
    gains = (coefficients * np.linalg.solve(blocks, coefficients[..., None])[..., 0]).sum(1)
    is_needed: np.ndarray = gains > fit.squared_misses * max(_LEAST_GAIN, _CHANCE_GAIN / len(rows))
    return is_needed


def _shared_inputs(sample: Sample, auxiliaries: Ints) -> Ints:
    shared = np.setdiff1d(np.arange(sample.covariates.shape[2]), auxiliaries)
    moves, causes = (np.concatenate(np.diff(part, axis=1)) for part in (sample.targets, sample.covariates[..., shared]))
    likeness = np.abs(moves.T @ causes) / (np.linalg.norm(causes, axis=0) + 1e-9)
    inputs: Ints = shared[np.argsort(-likeness, axis=1, kind="stable")[:, :_MOST_SHARED]]
    return inputs


class _Regression(NamedTuple):
    coefficients: Floats
    gram: Floats
    squared_misses: float


def _robust_ridge(features: Floats, rows: Floats) -> _Regression:
    """A regression with an intercept, which is left out of the coefficients. Without rows they are 0."""
    if not len(rows):
        return _Regression(np.zeros(features.shape[1]), np.eye(features.shape[1] + 1), 0.0)
    features = np.column_stack([features - features.mean(0), np.ones(len(rows))])
    penalty, trust = _RIDGE * len(rows) * np.eye(features.shape[1]), np.ones(len(rows))
    for _ in range(1 + _HUBER_ROUNDS):
        trusted = features.T * trust
        gram = trusted @ features + penalty
        coefficients = np.linalg.solve(gram, trusted @ rows)
        misses = np.abs(rows - features @ coefficients) + 1e-12
        trust = np.minimum(1, _HUBER_DEVIATIONS * np.median(misses) / misses)
    return _Regression(coefficients[:-1], gram, float(np.square(trust * misses).sum()))
