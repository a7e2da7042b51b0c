"""The one torch training engine, for forecasters, detectors and regressors alike."""

from rackcast._devices import resolve_device

from ._engine import NeuralEstimator, TrainingLog
from ._layers import zero_linear
from ._losses import LossName, masked_loss
from ._losses import pinball_loss as pinball_loss
from ._quantiles import interpolate_quantiles
from ._randomness import seeded
from ._resuming import earlier_self as earlier_self
from ._resuming import resuming as resuming

__all__ = [
    "LossName",
    "NeuralEstimator",
    "TrainingLog",
    "interpolate_quantiles",
    "masked_loss",
    "resolve_device",
    "seeded",
    "zero_linear",
]
