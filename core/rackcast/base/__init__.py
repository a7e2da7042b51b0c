"""What every kind of model shares: settings, stored state, time limits and progress."""

from rackcast._quiet import quiet

from ._deadline import Deadline
from ._estimator import Estimator
from ._progress import progress
from ._settings import check_fields

__all__ = ["Deadline", "Estimator", "check_fields", "progress", "quiet"]
