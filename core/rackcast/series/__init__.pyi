from ._calendar import Cycle, steps_per
from ._history import History
from ._periods import find_period
from ._readings import Floats, Ints, Readings
from ._scaling import Scaling
from ._timeline import on_grid, same_step

__all__ = [
    "Cycle",
    "Floats",
    "History",
    "Ints",
    "Readings",
    "Scaling",
    "find_period",
    "on_grid",
    "same_step",
    "steps_per",
]
