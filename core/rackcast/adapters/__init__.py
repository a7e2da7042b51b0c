"""The backbone and adapter protocols. Any adapter fits any backbone."""

from rackcast._model_files import ModelFiles

from ._base import Adapter, Backbone
from ._finding import find_backbone as find_backbone
from ._forecasting import ForecastingBackbone, Inputs, States

__all__ = ["Adapter", "Backbone", "ForecastingBackbone", "Inputs", "ModelFiles", "States"]
