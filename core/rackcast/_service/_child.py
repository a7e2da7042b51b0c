"""The process that trains. It reads one line of JSON, and answers with one.

A fit may overrun its budget, hold on to memory or crash, and none of that may reach the service.
"""

import json
import os
import signal
import sys
import threading
import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

from rackcast._storage import Registry
from rackcast._workflows import detect, forecast
from rackcast.base import quiet
from rackcast_registry import CHAMPION, Version

from ._config import JobConfig
from ._rows import Rows
from ._trainer import explained

_MARK = "refit"
_NICENESS = 5


class _MarkingRegistry(Registry):
    """Notes in each version why the service made it, so that it never deletes one that a person made."""

    reason = ""

    def save(self, name: str, model: Any, *, details: Mapping[str, Any] | None = None, data: Any = None) -> Version:
        return super().save(name, model, details={**(details or {}), _MARK: self.reason}, data=data)


def train(
    job: dict[str, Any], registry: str, now: str, *, kind: str, reason: str, channels: list[str], replace: bool
) -> dict[str, Any]:
    """Fit and store a new version. With `replace` it becomes the champion, even if the two cannot be compared."""
    config, store = JobConfig.model_validate(job), _MarkingRegistry(registry)
    store.reason = reason
    # All rows anew, since the source may have been given late ones.
    rows = Rows(config)
    rows.refresh(pd.Timestamp(now))
    frame = rows.frame[[channel for channel in channels if channel in rows.frame]]
    shared = config.model_dump(include={"budget", "seed", "device", "tz", "target"})
    shared["registry"] = store
    result: Any
    if kind == "detector":
        result = detect(frame, train=frame, model=config.detector, name=config.detector_name, **shared)
        standing = ""
    else:
        options = config.model_dump(include={"horizon", "name", "model", "settings", "covariate", "max_latency"})
        result = forecast(frame, **options, **shared)
        standing = result.standing
    version = result.version
    if replace and CHAMPION not in version.aliases:
        version, standing = store.promote(version), "The champion did not fit the job, so it takes its place."
    _prune(store, version.name, config.keep)
    promoted = CHAMPION in version.aliases
    said = [f"Registered {version.label}.", standing, *(text.removeprefix("the frame: ") for text in result.warnings)]
    return {"promoted": promoted, "said": " ".join(filter(None, said))}


def _prune(store: Registry, name: str, keep: int) -> None:
    """Keep the newest versions, and the last champions to roll back to."""
    champions = dict.fromkeys(move.number for move in reversed(store.alias_history(name)) if move.alias == CHAMPION)
    made = [version for version in store.versions(name) if _MARK in version.details]
    kept = [*champions][:keep]
    for version in made[:-keep]:
        if not version.aliases and version.number not in kept:
            store.delete(version)
    store.gc()  # also of the cached backtests, which are larger than the models and of rows that never come again


def _end_with_parent() -> None:
    """The service holds the pipe open for as long as it lives, so this notices even `kill -9`."""
    while os.read(0, 1):
        pass
    os._exit(1)


def main() -> None:
    request = json.loads(sys.stdin.buffer.readline())
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the service, which then ends this process
    threading.Thread(target=_end_with_parent, daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # a library that prints must not spoil the answer
    warnings.simplefilter("ignore")
    try:
        with quiet():
            answer = train(**request)
    except Exception as error:
        answer = {"error": explained(error)}
    print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    main()
