"""Which channels move together, and which move first, in the training rows."""

from typing import NamedTuple, Self

import numpy as np
import torch
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform
from sklearn.metrics import silhouette_score
from torch import Tensor

_LONGEST_DELAY = 24
_SPANS = (1, 4, 16)
"""Of the changes that are compared. Noise hides a shared movement over one row, and levels correlate by chance."""
_ORDER = 8
_WILDEST = 4.0


class Kinship(NamedTuple):
    """Three tables of channel x channel.

    Attributes:
        correlation: Of the two channels' changes over a few rows.
        similarity: From 0 to 1: the strongest correlation between the two channels' changes, with or without a delay.
        leads: How much of the row's surprises came to the column first: their squared correlations, over all delays.
    """

    correlation: Tensor
    similarity: Tensor
    leads: Tensor

    @classmethod
    def of(cls, rows: Tensor, delays: int) -> Self:
        """From time x channel, with NaN where nothing was read."""
        changes = [_tamed(rows[span:] - rows[:-span]) for span in _SPANS]
        at_once = torch.stack([_correlation(change, 0) for change in changes])
        similarity = at_once.abs().amax(dim=0)
        # Any two channels with a daily cycle correlate at some delay. Their surprises do only if one drives the other.
        surprises, leads = _surprises(changes[0]), torch.zeros_like(similarity)
        for delay in range(1, (delays or _LONGEST_DELAY) + 1):
            correlation = _correlation(surprises, delay).abs()
            similarity = similarity.maximum(correlation).maximum(correlation.T)
            leads += correlation.square()
        return cls(at_once.mean(dim=0), similarity.clamp(max=1).fill_diagonal_(1), leads.fill_diagonal_(-1))

    def groups(self, most: int) -> Tensor:
        """Each channel's group, from 0. Of the cuts into at most so many, the one that parts them most clearly."""
        distances = 1 - self.similarity.maximum(self.similarity.T).double().numpy()
        if min(most, len(distances)) < 2:
            return torch.zeros(len(distances), dtype=torch.long)
        tree = hierarchy.linkage(squareform(distances), "average")
        counts = np.unique(np.geomspace(2, min(most, len(distances)), 32).round().astype(int))

        def clearness(groups: np.ndarray) -> float:
            is_split = groups.max() + 1 < len(groups)
            return float(silhouette_score(distances, groups, metric="precomputed")) if is_split else 0.0

        cuts = (hierarchy.cut_tree(tree, count)[:, 0] for count in counts)
        return torch.from_numpy(max(cuts, key=clearness)).long()


def _tamed(values: Tensor) -> Tensor:
    """Standardised, with outliers clipped and gaps at the mean."""
    for _ in range(2):
        values = (values - values.nanmean(dim=0)).nan_to_num()
        values = (values / values.square().mean(dim=0).sqrt().clamp(min=1e-9)).clamp(-_WILDEST, _WILDEST)
    return values


def _correlation(values: Tensor, delay: int) -> Tensor:
    """Of each channel (row) with each channel that many rows earlier (column)."""
    norms = values.norm(dim=0).clamp(min=1e-9)
    correlation: Tensor = values[delay:].T @ values[: max(len(values) - delay, 0)] / norms / norms[:, None]
    return correlation


def _surprises(changes: Tensor) -> Tensor:
    """What each channel's own last changes leave unexplained."""
    windows = torch.nn.functional.pad(changes.T, (_ORDER, 0)).unfold(1, _ORDER + 1, 1)
    past, present = windows[..., :-1], windows[..., -1:]
    weights = torch.linalg.solve(past.mT @ past + torch.eye(_ORDER), past.mT @ present)
    return _tamed((present - past @ weights)[..., 0].T)
