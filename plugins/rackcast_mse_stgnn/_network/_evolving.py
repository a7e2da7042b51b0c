"""The encoder whose graphs change from row to row, and on along the horizon."""

import torch
from torch import Tensor, nn

from ._architecture import Architecture
from ._cues import CUES, CueReader, Futures
from ._encoder import LOGIT_GAIN, Encoder, Encoding, draw_edges
from ._evidence import LAGS, doubts, latest_evidence, running_evidence
from ._graphs import Graphs, of_neighbours, of_pairs
from ._inputs import Inputs

_EVIDENCE_GAIN = 30.0
"""A squared correlation is mostly far below 1."""
_FIRST_TRUST, _LEAST_TRUST_IN_DRAWS = 2.0 / _EVIDENCE_GAIN, 8.0 / _EVIDENCE_GAIN
"""Evidence counts from the start, and most in the draw of neighbours. Those drawn blindly from many nodes carry only
noise, and then every edge fades before a true one is found."""
_CHANCE = 0.7
"""This much of the second doubt offsets what chance gives to all lags together."""
_CUE_GAIN = 10.0


class EvolvingEncoder(Encoder):
    """Adds two terms to the logit of an edge at each row: the evidence of the readings, and the cues of both nodes.

    Along the horizon the cues are predicted and the evidence stays as it is, so an edge that no cue moves is kept.
    """

    def __init__(self, sizes: Architecture, allowed: Tensor) -> None:
        super().__init__(sizes, allowed)
        self.from_evidence = nn.Parameter(torch.full((sizes.factors, LAGS), _FIRST_TRUST))
        self.from_doubts = nn.Parameter(torch.tensor([0, _CHANCE * _FIRST_TRUST]).repeat(sizes.factors, 1))
        self.from_cues = nn.Parameter(torch.zeros(CUES, sizes.nodes, sizes.nodes))
        self.cues = CueReader(sizes)

    def forward(self, inputs: Inputs, forecasts: Futures) -> Encoding:
        readings, context = inputs.nodes[..., 0], inputs.nodes.shape[2]
        cues = self.cues(inputs, forecasts)
        neighbourhoods = self.neighbourhoods(len(readings), lambda: self._scores(readings, cues[..., context - 1 :]))
        sources, valid = neighbourhoods.sources, neighbourhoods.valid[..., None, None]
        condition, logits = self._separate(inputs.nodes, neighbourhoods)

        found = running_evidence(readings, sources)
        doubted = (_EVIDENCE_GAIN * self.from_doubts) @ doubts(found * valid)
        evidence = (_EVIDENCE_GAIN * self.from_evidence).expand(*sources.shape, -1, -1) @ found - doubted[:, :, None]
        evidence = torch.cat([evidence, evidence[..., -1:].expand(*evidence.shape[:-1], len(self.cues.knots))], dim=-1)
        weights = _CUE_GAIN * of_pairs(self.from_cues, sources)
        (as_target, as_source), (inward, outward) = cues.chunk(2, dim=2), weights.chunk(2, dim=-1)
        cued = inward @ as_target + (outward[..., None] * of_neighbours(as_source, sources)).sum(3)
        logits = logits + evidence + cued[:, :, :, None]

        edges = (draw_edges(logits) if self.training else logits.sigmoid()) * valid
        past, ahead = edges.split([context, len(self.cues.knots)], dim=-1)
        return Encoding(
            condition,
            graphs=Graphs(sources, past),
            probabilities=logits[..., context - 1].sigmoid() * valid[..., 0],
            ahead=Graphs(sources, ahead),
            sway=weights.abs().sum((2, 3)).mean(),
        )

    def _scores(self, readings: Tensor, cues: Tensor) -> Tensor:
        """Batch x nodes x nodes: about the highest logit of each pair, at the origin or along the horizon."""
        trust = self.from_evidence.clamp(min=_LEAST_TRUST_IN_DRAWS) if self.training else self.from_evidence
        evidence = torch.einsum("blij,ml->bmij", latest_evidence(readings), _EVIDENCE_GAIN * trust)
        inward, outward = (_CUE_GAIN * self.from_cues).chunk(2)
        as_target, as_source = cues[..., [0, cues.shape[-1] // 2, -1]].chunk(2, dim=2)
        cued = torch.einsum("cij,bict->btij", inward, as_target) + torch.einsum("cij,bjct->btij", outward, as_source)
        return evidence.add_(self.pair_bias, alpha=LOGIT_GAIN).amax(1) + cued.amax(1)
