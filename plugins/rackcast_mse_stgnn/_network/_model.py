"""Joins the encoder, the graph prediction and the decoder."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ._architecture import Architecture
from ._cues import Futures
from ._decoder import Decoder, Decoding
from ._encoder import Encoder, Encoding
from ._evolving import EvolvingEncoder
from ._graph_prediction import GraphPredictor, VariableForecaster, graph_drift, predicted_shares
from ._graphs import Graphs, spread_over
from ._inputs import Arrangement, GraphWindow, Inputs


class Output(NamedTuple):
    """A forecast, and what else the loss needs.

    Attributes:
        forecast: batch x horizon x nodes.
        next_rows: batch x context x nodes: from each row of the context, a forecast of the one after it.
        outlook: The linear forecasts of all variables.
        predicted: The graphs that are predicted from them, if any.
    """

    forecast: Tensor
    next_rows: Tensor
    encoding: Encoding
    outlook: Futures
    predicted: Graphs | None


class Network(nn.Module):
    """MSE-STGNN. `allowed` is nodes x nodes, and false for the edges ruled out."""

    predicted_share: Tensor

    def __init__(self, sizes: Architecture, arrangement: Arrangement, allowed: Tensor) -> None:
        super().__init__()
        self.sizes, self.arrangement = sizes, arrangement
        self.encoder = (EvolvingEncoder if sizes.evolving else Encoder)(sizes, allowed)
        self.decoder = Decoder(sizes)
        self.node_forecaster = VariableForecaster(sizes, sizes.variables)
        self.shared_forecaster = VariableForecaster(sizes, sizes.shared)
        embeds = sizes.graph_prediction and sizes.graph_predictor == "embeddings"
        self.graph_predictor = GraphPredictor(sizes, allowed) if embeds else None
        shares = predicted_shares(sizes.horizon, sizes.growth_step, sizes.growth_rate)
        self.register_buffer("predicted_share", shares, persistent=False)

    def forward(self, window: GraphWindow) -> Output:
        inputs = self.arrangement(window)
        encoding, outlook, predicted = self._encode(inputs)
        first, graphs = self.decoder(inputs, encoding), encoding.graphs
        if not self.sizes.iterative:
            forecast = self._propagate(first, graphs, predicted, start=1)
            return Output(forecast.mT, first.next_rows.mT, encoding, outlook, predicted)

        steps = [self._propagate(first, graphs, predicted and predicted.rows(0, 1), start=1)]
        for done in range(1, self.sizes.horizon):
            row = slice(done - 1, done)
            nodes = torch.cat([steps[-1][..., None], outlook.nodes[:, :, row, 1:]], dim=-1)
            inputs = inputs.advanced(nodes, outlook.shared[:, :, row])
            decoding = self.decoder(inputs, encoding._replace(graphs=graphs.advanced(done)))
            steps.append(self._propagate(decoding, graphs, predicted and predicted.rows(done, done + 1), done + 1))
        return Output(torch.cat(steps, dim=-1).mT, first.next_rows.mT, encoding, outlook, predicted)

    def graphs(self, window: GraphWindow, steps: Iterable[int]) -> Iterator[Tensor]:
        """Equation 15: batch x factors x nodes x nodes, at each of these forecast steps. Step 0 is the origin."""
        encoding, _, predicted = self._encode(self.arrangement(window))
        inferred, predicted = encoding.graphs.dense(), predicted and predicted.spread_over(self.sizes.horizon)
        for step in steps:
            if predicted is None or not step:
                yield inferred
            else:
                yield inferred.lerp(predicted.dense(step - 1), self.predicted_share[step])

    def inferred(self, window: GraphWindow) -> Graphs:
        """The graphs at each row of the context."""
        return self._encode(self.arrangement(window))[0].graphs

    def drift(self, window: GraphWindow, output: Output, truth: Futures) -> Tensor:
        """How far what was predicted of the graphs is from what held at the horizon."""
        drift = output.forecast.new_zeros(())
        if isinstance(self.encoder, EvolvingEncoder) and output.predicted:
            drift = drift + self.encoder.cues.drift(self.arrangement(window), output.outlook, truth)
        if self.graph_predictor and output.predicted:
            drift = drift + graph_drift(output.predicted, output.encoding.ahead or output.encoding.graphs)
        return drift

    def _encode(self, inputs: Inputs) -> tuple[Encoding, Futures, Graphs | None]:
        outlook = Futures(
            self.node_forecaster(inputs.nodes, inputs.known), self.shared_forecaster(inputs.shared, inputs.known)
        )
        encoding: Encoding = self.encoder(inputs, outlook)
        if self.graph_predictor:
            return encoding, outlook, self.graph_predictor(*outlook)
        return encoding, outlook, encoding.ahead if self.sizes.graph_prediction else None

    def _propagate(self, decoding: Decoding, inferred: Graphs, predicted: Graphs | None, start: int) -> Tensor:
        """Pass the messages of the steps from `start` on along the graph of each step."""
        steps = decoding.alone.shape[-1]

        def received(graphs: Graphs) -> Tensor:
            return spread_over(graphs.deliver(decoding.messages[:, :, None]).sum((2, 3)), steps)

        if predicted is None:
            return decoding.alone + received(inferred.rows(-1))
        # Blending what two graphs deliver equals blending the graphs.
        share = self.predicted_share[start : start + steps]
        return decoding.alone + (1 - share) * received(inferred.rows(-1)) + share * received(predicted)
