"""Checks SQLite, and where the registry is kept."""

import os
import shutil
import sqlite3
from collections.abc import Iterator
from pathlib import Path

import psutil

from rackcast._storage import Registry
from rackcast._wording import counted
from rackcast_registry import place_of

from ._diagnosis import Finding, size

_OLDEST_SQLITE = (3, 26)
_LOW_DISK_BYTES = 2**30
_NETWORK_FILE_SYSTEMS = ("nfs", "cifs", "smb", "afp", "lustre", "gpfs", "beegfs", "ceph", "9p", "fuse.sshfs")
_PASSING_FILE_SYSTEMS = ("tmpfs", "ramfs", "overlay")
_ELSEWHERE = "Set RACKCAST_REGISTRY to"


def sqlite() -> Iterator[Finding]:
    if sqlite3.sqlite_version_info >= _OLDEST_SQLITE:
        yield Finding("ok", f"version {sqlite3.sqlite_version}")
    else:
        found = f"version {sqlite3.sqlite_version} is older than any that was tested"
        yield Finding("warning", found, "Use a Python with a newer SQLite, such as conda-forge's.")


def location(given: Registry | str | os.PathLike[str] | None) -> Iterator[Finding]:
    registry = given if isinstance(given, Registry) else Registry(given)
    try:
        count, (file, obstacle) = len(registry.names()), place_of(registry)
    finally:
        if registry is not given:
            registry.close()
    state = "is made by the first write" if file and not file.exists() else f"has {counted(count, 'model')}"
    yield Finding("ok", f"{file or registry.url} {state}")
    if obstacle:
        found, _, remedy = obstacle.partition(". ")
        yield Finding("error", f"nothing can be recorded: {found}", remedy)
    if file:
        yield from _disk(next(folder for folder in file.resolve().parents if folder.exists()))


def _disk(folder: Path) -> Iterator[Finding]:
    mounts = [mount for mount in psutil.disk_partitions(all=True) if folder.is_relative_to(mount.mountpoint)]
    # Of two mounts at one place, the later hides the earlier.
    kind = max(reversed(mounts), key=lambda mount: len(mount.mountpoint)).fstype if mounts else ""
    if kind.startswith(_NETWORK_FILE_SYSTEMS):
        found = f"it is on a network file system ({kind}), where SQLite is only as safe as the server's locks"
        yield Finding("warning", found, f"{_ELSEWHERE} a local file, or for several hosts to PostgreSQL.")
    if kind in _PASSING_FILE_SYSTEMS:
        found = f"it is on a file system ({kind}) that is lost with the container or at a restart"
        yield Finding("warning", found, f"{_ELSEWHERE} a file on a disk or a volume.")
    if (free := shutil.disk_usage(folder).free) < _LOW_DISK_BYTES:
        yield Finding("warning", f"its disk has {size(free)} free", "Free some space, or run `rackcast models gc`.")
