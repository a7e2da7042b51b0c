from ._forecaster import EnergyForecaster
from ._forecaster import learner_of as learner_of
from ._metering import Metering as Metering
from ._stages import Stages as Stages
from ._transformer import CounterTransformer
from ._units import KWH_PER as KWH_PER
from ._units import Unit as Unit

__all__ = ["CounterTransformer", "EnergyForecaster"]
