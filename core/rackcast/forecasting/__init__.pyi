from ._backbone import BackboneForecaster
from ._base import Forecaster
from ._bounds import Bounds as Bounds
from ._bounds import given_bounds as given_bounds
from ._calibration import step_groups as step_groups
from ._columns import columns_for as columns_for
from ._columns import new_channels as new_channels
from ._columns import texts_of as texts_of
from ._cost import CostEstimate, DataSize
from ._crossing import LIKELY as LIKELY
from ._crossing import WORTH_TELLING as WORTH_TELLING
from ._crossing import Limit as Limit
from ._crossing import Limits as Limits
from ._crossing import path_count as path_count
from ._fleet import extend as extend
from ._fleet import narrow_fitted as narrow_fitted
from ._fleet import narrowed as narrowed
from ._fleet import sample_of as sample_of
from ._foreign import SktimeForecaster
from ._frames import Key as Key
from ._frames import as_panel as as_panel
from ._frames import by_series as by_series
from ._frames import gridded as gridded
from ._frames import label as label
from ._guard import Guard as Guard
from ._learning import calibrate as calibrate
from ._newcomers import newcomers as newcomers
from ._predicting import crossing as crossing
from ._predicting import paths as paths
from ._review import Review as Review
from ._series import SeriesForecaster as SeriesForecaster
from ._series import asking_once as asking_once
from ._sketch import ALPHAS as ALPHAS
from ._sketch import MEDIAN as MEDIAN
from ._sketch import Sketch as Sketch
from ._splits import Split, TrainingData, sample_windows
from ._splits import evenly as evenly
from ._taking import training_frames as training_frames
from ._telling import as_a_candidate as as_a_candidate
from ._telling import wild_readings as wild_readings
from ._threads import checked_horizon as checked_horizon
from ._torch import TorchForecaster
from ._updating import catch_up as catch_up
from ._updating import keep_rows as keep_rows
from ._windows import Normalisation, Shape, Window

__all__ = [
    "BackboneForecaster",
    "CostEstimate",
    "DataSize",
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
