"""What the readings themselves say about a link: whether one node's changes have lately followed another's."""

import torch
from torch import Tensor
from torch.nn import functional

from ._graphs import of_neighbours

LAGS = 6
"""A follower may be from 1 to this many rows behind. The convolutions reach about as far."""
HALF_LIFE_ROWS = 12
VARIANCE_FLOOR = 1e-6
"""In standardised units. A flat sensor is evidence of nothing."""


def running_evidence(readings: Tensor, sources: Tensor) -> Tensor:
    """Take batch x nodes x rows to batch x nodes x neighbours x lags x rows.

    It is the squared correlation of changes, over the rows up to each one, of which the latest count most. In the
    first rows it is shrunk by the share of the weight that they lack, so that chance gives each row about the same.
    """
    changes, earlier, memory = _parts(readings)
    earlier_energy = of_neighbours(earlier.square() @ memory + VARIANCE_FLOOR, sources)
    energy = (changes.square() @ memory + VARIANCE_FLOOR) / memory.sum(0)
    covariance = of_neighbours(earlier, sources).mul_(changes[:, :, None, None]) @ memory
    return covariance.square_().div_(earlier_energy).div_(energy[:, :, None, None])


def latest_evidence(readings: Tensor) -> Tensor:
    """The last row of `running_evidence` for all pairs, as batch x lags x nodes x nodes."""
    changes, earlier, memory = _parts(readings)
    weights = memory[:, -1]

    def scaled(values: Tensor) -> Tensor:
        return values * (values.square() @ weights + VARIANCE_FLOOR).rsqrt()[..., None]

    followers = scaled(changes) * weights * weights.sum().sqrt()
    return (followers[:, None] @ scaled(earlier).permute(0, 2, 3, 1)).square_()


def doubts(evidence: Tensor) -> Tensor:
    """What speaks against every edge into a node, as batch x nodes x 2 x rows.

    One is the strongest evidence for any source, which leaves the others less to explain. The other is the share of
    the weight that the rows so far have: the longer no evidence has come, the more its absence means.
    """
    strongest = evidence.amax((2, 3))
    watched = 1 - 0.5 ** (torch.arange(1, evidence.shape[-1] + 1, device=evidence.device) / HALF_LIFE_ROWS)
    return torch.stack([strongest, watched.expand_as(strongest) / 4], dim=2)


def _parts(readings: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The changes; the same at each lag; and rows x rows, whose column holds the weight of each row up to it."""
    rows = readings.shape[-1]
    changes = readings.diff(prepend=readings[..., :1])
    earlier = functional.pad(changes, (LAGS, 0)).unfold(-1, rows, 1)[:, :, :LAGS].flip(2)
    number = torch.arange(rows, device=readings.device)
    age, keep = number - number[:, None], 0.5 ** (1 / HALF_LIFE_ROWS)
    return changes, earlier, ((1 - keep) * keep ** age.clamp(min=0)).triu()
