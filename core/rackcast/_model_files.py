"""The files of a pretrained model: in a folder, on the Hugging Face hub, or inside a stored model."""

import functools
import hashlib
import re
from collections.abc import Mapping
from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from rackcast._context import holding
from rackcast._weights import hub_cache
from rackcast.errors import InputError

_HUB_NAME = re.compile(r"(?P<repository>(?P<owner>\w[\w-]*)/\w[\w.-]*)(@(?P<revision>\w[\w.-]*))?")
_FILE_SUFFIXES = {".ckpt", ".pt", ".pth", ".bin", ".safetensors", ".json"}
_may_download: ContextVar[bool] = ContextVar("may_download", default=True)


class NotDownloadedError(InputError):
    """A model's files are not on this machine, and could not or may not be fetched."""


def no_downloads() -> AbstractContextManager[None]:
    """Inside this block, only what is on this machine is found."""
    return holding(_may_download, False)


@dataclass(frozen=True, eq=False)
class ModelFiles:
    """The files of a pretrained model. Put it in a backbone's state, and the registry stores it.

    Those from the hub are stored as their name, revision and checksums; any others are stored whole.

    Attributes:
        files: Each file's path or content, by its name.
        hub_name: `owner/name@revision`, if they are from the hub.
    """

    files: Mapping[str, Path | bytes] = field(repr=False)
    hub_name: str | None = None

    @classmethod
    def find(cls, source: str | Path, checksums: Mapping[str, str | None]) -> Self:
        """The files in a folder, or of a hub name, which are downloaded unless the Hugging Face cache has them.

        Args:
            checksums: The name of each file that is needed, with the SHA-256 that a download must have, or None.
        """
        if (hub := hub_name(source)) is None:
            folder = Path(source).expanduser()
            if absent := [name for name in checksums if not (folder / name).is_file()]:
                raise InputError(f"There is no backbone at {folder}: it has no {absent[0]}. Check the path.")
            return cls({name: folder / name for name in checksums})
        repository, revision = hub
        folder = _cached(repository, revision, checksums) or _download(repository, revision, checksums)
        return cls({name: folder / name for name in checksums}, f"{repository}@{folder.name}")

    def read(self, name: str) -> bytes:
        """The content of one file."""
        file = self.files[name]
        return file if isinstance(file, bytes) else file.read_bytes()

    def checksums(self) -> dict[str, str]:
        """The SHA-256 of each file."""
        return {name: _checksum(file) for name, file in self.files.items()}


def hub_name(source: str | Path) -> tuple[str, str | None] | None:
    """The repository and the revision, or None for a path. A mistyped path must not open a connection."""
    match = _HUB_NAME.fullmatch(source) if isinstance(source, str) else None
    if match is None or Path(source).suffix in _FILE_SUFFIXES or Path(match["owner"]).exists():
        return None
    return match["repository"], match["revision"]


def stored_files(name: str, checksums: Mapping[str, str], needed_by: str) -> ModelFiles:
    """The very files that a stored model refers to. Loading a model never downloads."""
    repository, _, revision = name.partition("@")
    folder = _cached(repository, revision, checksums)
    if folder is None:
        raise NotDownloadedError(
            f"{needed_by} needs the weights of {repository}, which are not on this machine. Run `rackcast download "
            f"{name}`; or export it with --with-weights where they are, and import that."
        )
    _verify(folder, checksums, f"differs from the file that {needed_by} was made with")
    return ModelFiles({file: folder / file for file in checksums}, name)


def _snapshots(repository: str) -> Path:
    return hub_cache() / f"models--{repository.replace('/', '--')}" / "snapshots"


def _cached(repository: str, revision: str | None, checksums: Mapping[str, str | None]) -> Path | None:
    """The revision's folder. Another serves if its files are the same, or if no revision was asked for."""
    snapshots = _snapshots(repository)
    whole = [folder for folder in snapshots.glob("*") if all((folder / name).is_file() for name in checksums)]
    branch = snapshots.parent / "refs" / (revision or "main")
    if (named := snapshots / (branch.read_text().strip() if branch.is_file() else revision or "main")) in whole:
        return named
    if all(checksums.values()):
        whole = [folder for folder in whole if all(_checksum(folder / name) == checksums[name] for name in checksums)]
    elif revision is not None:
        return None
    return max(whole, key=lambda folder: folder.stat().st_mtime, default=None)


def _download(repository: str, revision: str | None, checksums: Mapping[str, str | None]) -> Path:
    if not _may_download.get():
        raise NotDownloadedError(f"{repository} is not on this machine. Run `rackcast download {repository}`.")
    import huggingface_hub  # slow to import

    # A mirror may know only the main branch. The checksums then show whether that is the same model.
    for wanted in dict.fromkeys([revision, None if all(checksums.values()) else revision]):
        try:
            paths = [huggingface_hub.hf_hub_download(repository, name, revision=wanted) for name in checksums]
        except Exception as error:  # the client lets through the errors of whichever HTTP library it is built on
            failure = error
        else:
            _verify(folder := Path(paths[0]).parent, checksums, "is not the file that rackcast was tested with")
            return folder
    raise NotDownloadedError(
        f"{repository!r} is not a local path, and could not be fetched from the Hugging Face hub "
        f"({type(failure).__name__}). Check the name and the connection. To bring it by hand, copy "
        f"{' and '.join(checksums)} from https://huggingface.co/{repository}/tree/{revision or 'main'} "
        f"into {_snapshots(repository) / (revision or 'main')}."
    ) from failure


def _verify(folder: Path, checksums: Mapping[str, str | None], fault: str) -> None:
    for name, checksum in checksums.items():
        if checksum not in (None, _checksum(folder / name)):
            raise InputError(f"{folder / name} {fault}. Remove {folder.parents[1]}, and download the model again.")


def _checksum(file: Path | bytes) -> str:
    if isinstance(file, bytes):
        return hashlib.sha256(file).hexdigest()
    return _file_checksum(file, (status := file.stat()).st_size, status.st_mtime_ns)


@functools.lru_cache(maxsize=64)
def _file_checksum(path: Path, size: int, changed_ns: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
