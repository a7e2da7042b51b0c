"""The forecaster."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from rackcast.errors import InputError, warn
from rackcast.forecasting import CostEstimate, DataSize, Shape, TrainingData, Window
from rackcast.series import Floats, History, Ints
from rackcast.training import masked_loss

from ._accumulation import accumulated
from ._auxiliaries import match_as_given, match_by_name
from ._cleaning import clean
from ._network import DEVIATION, Architecture, Arrangement, Futures, Graphs, GraphWindow, Network, Output, edge_entropy
from ._periods import find_periods, kernel_sizes_for, offsets_for
from ._prior import allowed_edges
from ._released import CURRENT, RELEASED, as_released, revision_of
from ._response import Response
from ._settings import Settings
from ._what_if import checked_changes, halves_agree, sample_of
from ._windows import graph_window


class MSESTGNNForecaster(Settings):
    """MSE-STGNN (Shen et al., 2023): forecasts channels together, along graphs that it learns.

    Each column of `y` is a node. `edges` and `adjacency` give the graphs, and `what_if` follows a change along them.
    See `rackcast.forecasting.TorchForecaster` for the settings that all neural forecasters have.

    Parameters
    ----------
    auxiliaries : mapping, optional
        For each channel, its columns of `X`: in one order of variables, with None where it lacks one. By default
        they are matched by name, as `cab01_power` is to `cab01_temp`. All nodes share the other columns.
    prior : DataFrame or mapping, optional
        Rules edges out: a frame laid out like `adjacency()` with 0 for those, or the only sources that each
        named channel may have.
    graph, factor_separation, attention_convolution, graph_prediction : bool, default=True
        False removes that part. Without `graph`, no node hears from another.
    evolving : bool, default=True
        Infer the graphs at every row, from the readings and the covariates. False learns one fixed table.
    graph_predictor : {"cues", "embeddings"}, default="cues"
        Predict each step's graphs as they are inferred, from the forecast covariates; or one by equations 11 to 14.
    factors, factor_width : int, default=3 and 8
        How many kinds of edge there are, and the features that describe a node in each.
    separation_layers, routing_iterations : int, default=1 and 2
        How often algorithm 1 is applied, and its iterations.
    neighbours : int, default=10
        The most sources that a node has in the inferred graphs, and in each variable's predicted graph.
    entropy_weight : float, default=0.001
        Weight of the edges' entropy in the loss. More gives fewer and firmer edges.
    sway_weight : float, default=0.01
        Weight in the loss of how far the covariates can move the edges. More gives steadier graphs.
    next_row_weight : float, default=30
        Weight of forecasting each row of the context from those before it, which is what best shows the edges.
    width, head_width, blocks : int, default=16, 128 and 1
        Channels of the convolutions, units of the fully connected layer, and AS-Conv blocks.
    periods : sequence of int, optional
        Cycle lengths in steps; by default those found in the training rows.
    kernel_sizes, offsets : sequence of int, optional
        Lengths of the convolutions, and lags of the periodicity attention. By default they follow `periods`.
    iterative_up_to : int, default=2
        Horizons up to this one are generated a step at a time, and longer ones at once.
    dropout : float, default=0.1
        The share of activations that are zeroed in training.
    growth_step, growth_rate : int and float, default=4 and 0
        Every `growth_step` steps, the predicted graph's share rises to (step / horizon) ** `growth_rate`.
        At a rate of 0, the predicted graph alone is used from the first step.
    drift_weight : float, default=1
        Weight in the loss of how far the predicted graph is from the one that held at the horizon.
    outlier_threshold : float, optional
        Replace an input that lies more standard deviations than this from the median of the latest five.
    smoothing : float, optional
        Smooth the inputs exponentially, with this weight on the newest.
    epochs : int, optional
        The most passes over the training rows. Each ends with a validation, in place of `check_every`, so that
        `patience` counts passes. `max_steps` still applies.

    Attributes
    ----------
    auxiliaries_ : dict
        The matching in use, in the form of `auxiliaries`.
    periods_ : list of int

    Examples
    --------
    >>> from rackcast.simulation import simulate_hall
    >>> from rackcast_mse_stgnn import MSESTGNNForecaster
    >>> hall = simulate_hall(cabinets=3, days=1).frame
    >>> model = MSESTGNNForecaster(max_steps=2).fit(hall.filter(like="temp"), hall.filter(like="power"), fh=[1, 2, 3])
    >>> model.auxiliaries_["cab02_temp_c"]
    ['cab02_power_kw']
    >>> list(model.edges(step=3).columns)
    ['source', 'target', 'factor', 'weight']
    """

    network_: Network

    revision_: int = RELEASED
    response_: tuple[np.ndarray, ...] | None = None

    def edges(self, step: int = 0, *, series: tuple[Hashable, ...] = ()) -> pd.DataFrame:
        """The edges of the current forecast, strongest first: `source`, `target`, `factor` and `weight` (0 to 1).

        Parameters
        ----------
        step : int, default=0
            A step of the forecast, up to `horizon_`. At 0 the graphs are those inferred from the latest rows.
        series : tuple, optional
            Which series of the fitted panel.
        """
        graphs = self._graphs_at(step, series)
        factor, target, source = np.nonzero(graphs)
        names = pd.Index(self.channels_, tupleize_cols=False)
        edges = {"source": names[source], "target": names[target], "factor": factor + 1, "weight": graphs[graphs != 0]}
        return pd.DataFrame(edges).sort_values("weight", ascending=False, kind="stable", ignore_index=True)

    def adjacency(self, step: int = 0, *, factor: int | None = None, series: tuple[Hashable, ...] = ()) -> pd.DataFrame:
        """The same as a square frame, where a row holds the influence of each column on that channel.

        Factors are numbered from 1. Without `factor`, each pair has the weight of its strongest.
        """
        graphs = self._graphs_at(step, series)
        if factor is not None and factor not in range(1, len(graphs) + 1):
            raise InputError(f"factor must be a whole number from 1 to {len(graphs)}; got {factor!r}.")
        names = pd.Index(self.channels_, tupleize_cols=False)
        weights = graphs.max(axis=0) if factor is None else graphs[int(factor) - 1]
        return pd.DataFrame(weights, names.rename("target"), names.rename("source"))

    def what_if(self, changes: Mapping[Hashable, float], *, series: tuple[Hashable, ...] = ()) -> pd.DataFrame:
        """How much each channel would move, by step, if some covariates were raised from step 1 on and stayed so.

        The effect spreads along the graphs of the current forecast. All other covariates go on as they would have.

        Parameters
        ----------
        changes : mapping
            What to add to columns of `X`, in their own units, as in `{"cab03_power_kw": 2.0}`.
        series : tuple, optional
            Which series of the fitted panel.
        """
        effects, is_settled = self._effects(changes, series)
        if not is_settled:
            warn(
                "The first and the second half of the training rows give different answers to this what-if. The effect "
                "is small, or has changed, or the column has seldom moved apart from the others."
            )
        return effects

    def _effects(self, changes: Mapping[Hashable, float], series: tuple[Hashable, ...]) -> tuple[pd.DataFrame, bool]:
        """The answer to `what_if`, and whether the halves of the training rows agree on it."""
        history = self._latest_history(series)
        if self.response_ is None:
            raise InputError(
                "This model has not learnt how its channels respond. Fit it again, on some hundreds of rows or more, "
                "with the columns to change in X."
            )
        response, spreads = Response(*self.response_), self._covariate_spreads(series)
        amounts = checked_changes(changes, list(spreads), response.ranges * list(spreads.values()))
        # The graph of a row carries the influence on the row after it.
        graphs = (graphs.max(axis=0) for graphs in self._graphs(history, range(self.horizon_)))
        whole, first, second = response.to(amounts / np.fromiter(spreads.values(), float), graphs)
        steps, names = pd.RangeIndex(1, self.horizon_ + 1, name="step"), pd.Index(self.channels_, tupleize_cols=False)
        return pd.DataFrame(whole * self._scaling(series).spread, steps, names), halves_agree(whole, first, second)

    def _covariate_spreads(self, series: tuple[Hashable, ...]) -> dict[Hashable, float]:
        spreads = np.concatenate([self._scaling(series, part).spread for part in ("covariates", "known_ahead")])
        return dict(zip([*self.covariates_, *self.known_ahead_], spreads.tolist(), strict=True))

    def _graphs_at(self, step: int, series: tuple[Hashable, ...]) -> Floats:
        history = self._latest_history(series)
        if step not in range(self.horizon_ + 1):
            raise InputError(
                f"step must be a whole number from 0 to {self.horizon_}, the horizon that was learnt; got {step!r}."
            )
        return next(self._graphs(history, [int(step)]))

    @torch.no_grad()
    def _graphs(self, history: History, steps: Iterable[int]) -> Iterator[Floats]:
        window = self._window(history, np.array([len(history)]), None).to(self._device)
        for graphs in self.network_.graphs(window, steps):
            yield graphs[0].cpu().double().numpy()

    def _estimate_cost(self, size: DataSize) -> CostEstimate:
        """Nodes are matched in pairs."""
        window_s = 4e-4 + 7e-5 * size.channels + 3e-7 * size.channels**2
        forecast_s = window_s / 3 + 2e-4 * size.channels
        return CostEstimate(1 + 100 * forecast_s, forecast_s, window_s * self.batch_size, fewest_steps=100)

    def _train(self, data: TrainingData) -> None:
        if self.auxiliaries is None:
            self.auxiliaries_ = match_by_name(self.channels_, self.covariates_)
        else:
            self.auxiliaries_ = match_as_given(self.auxiliaries, self.channels_, self.covariates_)
        self.periods_ = self._settle_periods(data.longest)
        self.revision_ = revision_of(getattr(self, "pretrained_", None))
        self._steps_per_epoch = max(1, sum(len(split.origins) for split in data.train) // self.batch_size)
        super()._train(data)

    @property
    def _most_steps(self) -> int:
        return self.max_steps if self.epochs is None else min(self.max_steps, self.epochs * self._steps_per_epoch)

    @property
    def _steps_per_check(self) -> int:
        return self.check_every if self.epochs is None else self._steps_per_epoch

    def _after_training(self, data: TrainingData) -> None:
        def infer(history: History, origins: Ints) -> Graphs:
            return self.network_.inferred(self._window(history, origins, None).to(self._device))

        self.response_ = None
        has_causes = self.covariates_ or self.known_ahead_
        if has_causes and (sample := sample_of(data.train, self.context_length_, infer, data.deadline.share(0.3))):
            auxiliaries = self.network_.arrangement.columns[:, 1:].cpu().numpy() - len(self.channels_)
            self.response_ = tuple(Response.fit(sample, auxiliaries.clip(min=-1)))
        super()._after_training(data)

    def _settle_periods(self, history: History) -> list[int]:
        if pretrained := getattr(self, "pretrained_", None):
            return list(pretrained["weights"]["periods"].tolist())
        return find_periods(history) if self.periods is None else list(self.periods)

    @property
    def _offsets(self) -> list[int]:
        if not self.attention_convolution:
            return []
        return offsets_for(self.periods_) if self.offsets is None else list(self.offsets)

    def _build_network(self, shape: Shape) -> Network:
        position = {column: shape.channels + number for number, column in enumerate(self.covariates_)}
        columns = [
            [node, *(position.get(column, -1) for column in self.auxiliaries_[channel])]
            for node, channel in enumerate(self.channels_)
        ]
        arrangement = Arrangement(torch.tensor(columns), shape.covariates)
        allowed = allowed_edges(self.prior, self.channels_) & self.graph
        neighbours = min(self.neighbours, int(allowed.sum(axis=1).max()))
        sizes = Architecture(
            nodes=shape.channels,
            context=shape.context,
            horizon=shape.horizon,
            variables=len(columns[0]),
            shared=len(arrangement.shared_columns),
            known=shape.future_features,
            neighbours=neighbours,
            factors=self.factors if self.factor_separation else 1,
            factor_width=self.factor_width,
            separation_layers=self.separation_layers,
            routing_iterations=self.routing_iterations if self.factor_separation else 0,
            width=self.width,
            head_width=self.head_width,
            blocks=self.blocks if self.attention_convolution else 0,
            kernel_sizes=self.kernel_sizes or kernel_sizes_for(self.periods_, shape.context),
            offsets=self._offsets,
            iterative=shape.horizon <= self.iterative_up_to,
            dropout=self.dropout,
            graph_prediction=self.graph_prediction and neighbours > 0,
            growth_step=self.growth_step,
            growth_rate=self.growth_rate,
            evolving=self.evolving and neighbours > 0,
            graph_predictor=self.graph_predictor,
        )
        is_current = self.revision_ == CURRENT
        network = Network(sizes if is_current else as_released(sizes), arrangement, torch.from_numpy(allowed))
        # Pretraining hands on only the weights, and these fit no other periods.
        network.register_buffer("periods", torch.tensor(self.periods_, dtype=torch.int64))
        if is_current:
            network.register_buffer("revision", torch.tensor(CURRENT))
        return network

    @property
    def _lookback(self) -> int:
        return self.context_length_ + max(self._offsets, default=0) + DEVIATION

    def _window(self, history: History, origins: Ints, channels: Ints | None) -> GraphWindow:
        cleaning = partial(clean, outlier_threshold=self.outlier_threshold, smoothing=self.smoothing)
        return graph_window(super()._window(history, origins, channels), history, origins, self._offsets, cleaning)

    def _target(self, history: History, origins: Ints, channels: Ints | None) -> Tensor:
        """The future of the targets and then of the auxiliaries, which are forecast too."""
        futures = [readings.future(origins, self.horizon_) for readings in (history.targets, history.covariates)]
        return torch.from_numpy(np.concatenate(futures, axis=-1))

    def _point_forecast(self, window: Window) -> Tensor:
        return torch.cat([self.network_(group).forecast for group in cast(GraphWindow, window).groups()])

    def _loss(self, window: Window, target: Tensor) -> Tensor:
        if not self.network_.training:
            # Early stopping and tuners judge the forecast alone.
            return masked_loss(self._point_forecast(window), target[..., : len(self.channels_)], self.loss)
        groups = cast(GraphWindow, window).groups()
        if len(groups) == 1:
            return self._objective(groups[0], target)
        parts = zip(groups, target.split(len(groups[0].past)), strict=True)
        shares = (self._objective(group, part) * len(part) / len(target) for group, part in parts)
        return accumulated(shares, self.network_)

    def _objective(self, window: GraphWindow, target: Tensor) -> Tensor:
        """Equation 17, with the terms that train the graphs."""
        output: Output = self.network_(window)
        next_rows = window.past.masked_fill(~window.observed, torch.nan)[:, 1:]
        nodes, shared = self.network_.arrangement.split(target, absent=torch.nan)
        return (
            masked_loss(output.forecast, nodes[..., 0].mT, self.loss)
            + self.next_row_weight * masked_loss(output.next_rows[:, :-1], next_rows, self.loss)
            + masked_loss(output.outlook.nodes, nodes, self.loss)
            + masked_loss(output.outlook.shared, shared, self.loss)
            + self.entropy_weight * edge_entropy(output.encoding.probabilities)
            + self.sway_weight * output.encoding.sway
            + self.drift_weight * self.network_.drift(window, output, Futures(nodes, shared))
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Tiny settings for conformance checks: one iterative, and one with every option that reads earlier rows."""
        tiny = {"max_steps": 2, "batch_size": 8, "context_length": 8, "width": 4, "head_width": 8, "factor_width": 2}
        return [tiny | {"periods": (3,), "outlier_threshold": 3.0, "smoothing": 0.9}, tiny | {"iterative_up_to": 3}]
