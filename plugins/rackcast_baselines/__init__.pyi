from ._detectors._neighbours import NeighboursDetector
from ._detectors._residual import ResidualDetector
from ._detectors._rules import RulesDetector
from ._lightgbm import LightGBMForecaster
from ._linear import LinearForecaster
from ._naive import NaiveForecaster, SeasonalNaiveForecaster
from ._tuners import RandomTuner, TPETuner

__all__ = [
    "LightGBMForecaster",
    "LinearForecaster",
    "NaiveForecaster",
    "NeighboursDetector",
    "RandomTuner",
    "ResidualDetector",
    "RulesDetector",
    "SeasonalNaiveForecaster",
    "TPETuner",
]
