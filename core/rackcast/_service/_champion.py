"""Follows the champion of one name in the registry."""

import threading
from typing import Any

import pandas as pd

from rackcast._storage import Registry
from rackcast.counters import learner_of
from rackcast.forecasting import Forecaster, keep_rows, newcomers
from rackcast.series import same_step
from rackcast_registry import CHAMPION, NotFoundError, Version

from ._rows import instant

_loading = threading.Lock()
"""Loading imports plugins, and libraries that import in a circle fail if two threads do so at once."""


class Champion:
    """The model in use, kept in memory between rounds.

    Attributes:
        model, version: What is served; None until there is a champion.
        is_absent: Whether the registry was seen to have none.
        trained_until: The end of the newest version's rows, whether or not it became the champion.
        was_chosen_by_hand: Whether it was put in place after a newer version had been made.
    """

    def __init__(self, registry: Registry, name: str, kind: str, device: str) -> None:
        self._registry, self.name, self.kind, self._device = registry, name, kind, device
        self.model: Any = None
        self.version: Version | None = None
        self.trained_until: pd.Timestamp | None = None
        self.is_absent = self.was_chosen_by_hand = False

    def follow(self) -> bool:
        """Load the champion if it is another one, and say so. If that fails, the model in memory stays."""
        self.is_absent = False
        try:
            version = self._registry.resolve(self.name)
        except NotFoundError:
            self.is_absent = True
            return False
        newest = self._registry.versions(self.name)[-1]
        moves = [move for move in self._registry.alias_history(self.name) if move.alias == CHAMPION]
        self.trained_until = _end_of_rows(newest)
        self.was_chosen_by_hand = version.number < newest.number and moves[-1].created_at >= newest.created_at
        if self.version and (self.version.number, self.version.created_at) == (version.number, version.created_at):
            return False
        with _loading:
            self.model = self._registry.load_kind(version, self.kind, device=self._device.split(",")[0])
        self.version = version
        return True

    def keep_rows(self, rows: int) -> None:
        """A forecaster keeps all that `update` gives it, and a champion may stay for years."""
        if isinstance(model := learner_of(self.model), Forecaster):
            keep_rows(model, rows)

    @property
    def channels(self) -> list[str]:
        """All that the model reads; none for a foreign model, which does not say."""
        return [*getattr(self.model, "channels_", ()), *getattr(self.model, "covariates_", ())]

    def misfit(self, frame: pd.DataFrame, wanted: list[str], steps: int) -> str | None:
        """Why the model is not the one for this job, however accurate it is."""
        if not self.channels:
            return None
        if not same_step(self.model.recent_.index if self.kind == "detector" else self.model.cutoff, frame.index):
            return "the step changed"
        if getattr(self.model, "horizon_", steps) < steps:
            return "the horizon grew"
        added = newcomers(self.model) if isinstance(self.model, Forecaster) else ()
        return None if set(self.channels).difference(added) == set(wanted) else "the channels changed"


def _end_of_rows(version: Version) -> pd.Timestamp:
    try:
        return instant(pd.Timestamp(version.details["data"]["end"]))
    except (LookupError, TypeError, ValueError):  # whoever saves a version may put anything in its details
        return instant(pd.Timestamp(version.created_at))
