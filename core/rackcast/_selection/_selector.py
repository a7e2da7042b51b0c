"""What `auto` and `tuned` share: both choose among models, and then speak through what they chose."""

from typing import Any

from rackcast.forecasting import Forecaster, Key, Review, Sketch
from rackcast.series import History, Ints
from rackcast_registry import Version

from ._challenge import Verdict, challenge
from ._ensemble import Ensemble
from ._evidence import details_of
from ._settings import MACHINE_SETTINGS


class Selector(Forecaster):
    """Implement `_learn`, and `_model` for what it chose."""

    def challenge(self, champion: Forecaster | Version | str) -> Verdict:
        """Whether what was chosen is really better than a model or a stored version, on rows new to both."""
        return challenge(self, champion)

    @property
    def _model(self) -> Ensemble:
        raise NotImplementedError

    @property
    def _members(self) -> list[Forecaster]:
        return list(self._model.members.values()) if hasattr(self, "best_forecaster_") else []

    def _sketch(self, key: Key, review: Review, origins: Ints, with_spread: bool) -> Sketch:
        return self._model.sketch(self, key, review.history, origins, with_spread)

    def _standardised(self, key: Key, history: History) -> History:
        best = self.best_forecaster_
        standardised: History = best._standardised(key, best._layout.adopt(history, self._layout))
        return standardised

    @property
    def _lookback(self) -> int:
        return self._model.lookback

    def _get_details(self) -> dict[str, Any]:
        return details_of(self)

    def _get_settings(self) -> dict[str, Any]:
        return super()._get_settings() | MACHINE_SETTINGS
