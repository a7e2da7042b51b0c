"""Keeps what an adapter learnt only as far as its gain on held-out rows is more than chance."""

from collections.abc import Callable, Mapping

import numpy as np
import torch
from scipy.special import stdtrit
from torch import Tensor

from rackcast.series import Floats, Ints

_MOST_PERIODS = 16


def share_to_keep(losses: Mapping[float, Floats], origins: Ints, horizon: int, confidence: float) -> float:
    """Of the shares of the training whose gain is more than chance, the one that gains most; 0 if there is none.

    It is no more than the part of that gain which is sure. Where the gain varies much between periods, later rows
    may well reverse it, and a small correction then loses far less than a whole one.

    Args:
        losses: For each share, 0 among them, the loss of each held-out window.
        origins: Of those windows. Near ones err together, so each period of at least a horizon counts once.
    """
    periods = np.unique(
        (origins - origins.min()) // max(horizon, np.ptp(origins) // _MOST_PERIODS + 1), return_inverse=True
    )[1]
    if (count := periods.max() + 1) < 2:
        return 0.0

    def sure_part(share: float) -> float:
        gains = np.bincount(periods, losses[0] - losses[share]) / np.bincount(periods)
        chance = stdtrit(count - 1, confidence) * gains.std(ddof=1) / np.sqrt(count)
        return round(float(1 - chance / gains.mean()), 2) if gains.mean() > chance else 0.0

    best = min((share for share in losses if not share or sure_part(share)), key=lambda share: losses[share].mean())
    return min(best, sure_part(best))


def rewinder(weights: list[Tensor], initial: list[Tensor]) -> Callable[[float], None]:
    """A function that puts the weights at a share of the way from `initial` to where they are now."""
    trained = [weight.detach().clone() for weight in weights]

    @torch.no_grad()
    def rewind(share: float) -> None:
        for weight, start, end in zip(weights, initial, trained, strict=True):
            weight.copy_(start.to(end.device).lerp(end, share))

    return rewind
