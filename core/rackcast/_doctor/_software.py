"""Checks libraries, plugins and downloaded weights."""

import importlib
import platform
import sys
from collections import Counter
from collections.abc import Iterator
from importlib import metadata

from packaging.requirements import Requirement

from rackcast._weights import downloads, hub_cache
from rackcast._wording import counted, listed
from rackcast.plugins import installed

from ._diagnosis import Finding, size

_EXTRAS = ("cluster", "postgres", "serve")
_NEEDING_OPENMP = ("torch", "lightgbm")
_MOST_LISTED = 8


def libraries() -> Iterator[Finding]:
    faults = [*_versions(), *_loading()]
    yield from faults
    if not faults:
        versions = ", ".join(f"{name} {version_of(name)}" for name in ("rackcast", "sktime", "torch"))
        yield Finding("ok", f"Python {platform.python_version()}, {versions}; every version is in its range")


def version_of(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None


def _versions() -> Iterator[Finding]:
    for requirement in map(Requirement, metadata.requires("rackcast") or ()):
        marker, version = requirement.marker, version_of(requirement.name)
        required = marker is None or marker.evaluate({"extra": ""})
        in_use = version is not None and marker is not None and any(marker.evaluate({"extra": e}) for e in _EXTRAS)
        if (required or in_use) and not (version and requirement.specifier.contains(version, prereleases=True)):
            found = f"{version} is outside {requirement.specifier}" if version else "is not installed"
            remedy = f'Run: pip install "{requirement.name}{requirement.specifier}"'
            yield Finding("error", f"{requirement.name} {found}", remedy)


def _loading() -> Iterator[Finding]:
    """pip cannot install the system's libraries, and slim images and macOS lack one."""
    for name in filter(version_of, _NEEDING_OPENMP):
        try:
            importlib.import_module(name)
        except (ImportError, OSError) as error:
            openmp = "brew install libomp" if sys.platform == "darwin" else "libgomp1 on Debian, libgomp on RHEL"
            remedy = f"Install OpenMP ({openmp})." if "omp" in str(error) else f"Reinstall {name}."
            yield Finding("error", f"{name} does not load: {error}", remedy)


def plugins() -> Iterator[Finding]:
    listings = installed().listings
    kinds = Counter(listing.kind for listing in listings if listing.status == "ok")
    if kinds:
        yield Finding("ok", ", ".join(counted(count, kind) for kind, count in kinds.items()))
    for listing in listings:
        if listing.status != "ok":
            found = f"the {listing.kind} {listing.name} cannot be used: {listing.status}"
            yield Finding("warning", found, f"Upgrade, mend or uninstall {listing.distribution}.")


def weights() -> Iterator[Finding]:
    models = downloads()
    whole = [f"{name} ({size(count)})" for name, count in models if count]
    yield Finding("ok", f"{listed(whole, _MOST_LISTED, quoted=False) or 'none downloaded'} in {hub_cache()}")
    if empty := [name for name, count in models if not count]:
        found = f"no weights that torch loads came with {listed(empty, _MOST_LISTED, quoted=False)}"
        yield Finding("warning", found, "If rackcast is to use one of these, download it again.")
