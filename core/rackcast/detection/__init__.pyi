from ._auto import AutoDetector
from ._base import Detector
from ._foreign import SktimeDetector
from ._foreign import build_detector as build_detector
from ._foreign import offer as offer
from ._metrics import evaluate, vus_pr
from ._result import Detection
from ._rows import blank
from ._smoothing import apportion
from ._weights import first_trial_row
from ._whitening import Whitening

__all__ = [
    "AutoDetector",
    "Detection",
    "Detector",
    "SktimeDetector",
    "Whitening",
    "apportion",
    "blank",
    "evaluate",
    "first_trial_row",
    "vus_pr",
]
