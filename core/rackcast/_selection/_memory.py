"""What `auto` and `tuned` keep in the registry's cache, so that no work is done twice."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from rackcast._evaluation import Candidate, Run, Task
from rackcast._storage import Registry, decode, encode
from rackcast.base import library_versions
from rackcast.errors import RackcastError
from rackcast.plugins import installed

_FORMAT = 5
"""Raise it when what is kept changes its shape, so that older entries are not found."""


@dataclass(frozen=True)
class Memory:
    """Without a registry it remembers nothing.

    Attributes:
        scope: What its entries hold for, where that is not this one task.
    """

    registry: Registry | None
    task: Task
    name: str | None
    scope: str | None = None

    def record(self, run: Run, **details: Any) -> None:
        if self.registry is not None:
            record = run.record(self.name)
            self.registry.runs.add(run.task.record, replace(record, details={**record.details, **details}))

    def keep(self, candidates: Sequence[Candidate], purpose: str, value: object) -> None:
        if self.registry is not None and (key := self._key(candidates, purpose)):
            try:
                files = encode(value)
            except RackcastError:  # a model that cannot be stored can still be used
                return
            self.registry.cache.put(key, files)

    def recall(self, candidates: Sequence[Candidate], purpose: str) -> Any:
        key = self._key(candidates, purpose)
        files = self.registry.cache.get(key) if self.registry is not None and key else None
        try:
            return files and decode(files, ref="the cache")
        except RackcastError:
            return None

    def _key(self, candidates: Sequence[Candidate], purpose: str) -> str | None:
        """Covers all that a result depends on but its time limit. An estimator object has no reliable description."""
        if any(candidate.estimator is not None for candidate in candidates):
            return None
        described = [(one.label, sorted(one.settings.items()), one.defaults.get("random_state")) for one in candidates]
        versions = [
            library_versions(name) for name in sorted({listing.distribution for listing in installed().listings})
        ]
        scope = self.scope or self.task.record.key
        return hashlib.sha256(repr((_FORMAT, scope, purpose, described, versions)).encode()).hexdigest()
