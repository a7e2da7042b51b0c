from ._base import Forecaster
from ._foreign import SktimeForecaster
from ._splits import Split, TrainingData, sample_windows
from ._torch import TorchForecaster
from ._windows import Normalisation, Shape, Window

__all__ = [
    "Forecaster",
    "Normalisation",
    "Shape",
    "SktimeForecaster",
    "Split",
    "TorchForecaster",
    "TrainingData",
    "Window",
    "sample_windows",
]
