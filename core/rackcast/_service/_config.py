"""The configuration file. Every mistake that can be seen without a server is reported with its key."""

import contextlib
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, FiniteFloat, PositiveInt, ValidationError

from rackcast._durations import parse_duration
from rackcast._factories import detector, forecaster
from rackcast._storage import Registry
from rackcast.errors import InputError, choices_for
from rackcast.sources import Feed, is_url
from rackcast_registry import RegistryError

NEVER = "never"
_OF_FILES = {"freq", "tz", "time", "id", "missing"}
_OF_URLS = {"query", "since", "credentials", "timeout", "lag"}


def _duration(*also: str) -> AfterValidator:
    def check(text: str) -> str:
        if not any(re.fullmatch(pattern, text) for pattern in also):
            parse_duration(text)
        return text

    return AfterValidator(check)


Duration = Annotated[str, _duration()]
Names = str | list[str] | None
Limit = FiniteFloat | dict[str, FiniteFloat] | None


class JobConfig(BaseModel):
    """One `[[job]]`. docs/serving.md explains each key."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    name: str
    source: str = Field(repr=False)
    horizon: PositiveInt | Annotated[str, _duration(r"[1-9]\d{,8}")]
    query: Names = None
    since: Duration = "14d"
    freq: Duration | None = None
    tz: str | None = None
    time: str | None = None
    id: Names = None
    missing: float | list[float] | None = None
    credentials: str | None = None
    timeout: Duration | None = None
    lag: Annotated[str, _duration("0s")] | None = None
    target: Names = None
    covariate: Names = None
    model: str = "auto"
    settings: dict[str, Any] = {}
    budget: Duration | Annotated[FiniteFloat, Field(gt=0)] = "60s"
    max_latency: Duration | None = None
    seed: int = 0
    device: str = "auto"
    coverage: float = Field(0.9, gt=0, lt=1)
    above: Limit = None
    below: Limit = None
    detect: bool | str = False
    every: Duration | None = None
    stale_after: Duration | None = None
    refit: Annotated[str, _duration(NEVER)] = "1d"
    keep: PositiveInt = 5

    @property
    def reading(self) -> dict[str, Any]:
        """The keywords of `rackcast.read`."""
        options = self.model_dump(include=_OF_FILES | (_OF_URLS if is_url(self.source) else set()), exclude_none=True)
        return options | ({"missing": [self.missing]} if isinstance(self.missing, int | float) else {})

    @property
    def limits(self) -> dict[str, Any]:
        return self.model_dump(include={"above", "below"}, exclude_none=True)

    @property
    def detector(self) -> str | None:
        """The plugin that finds anomalies."""
        return "auto" if self.detect is True else self.detect or None

    @property
    def detector_name(self) -> str:
        return f"{self.name}-detector"


class Config(BaseModel):
    """The whole file."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    listen: str = "127.0.0.1:9470"
    registry: str | None = Field(None, repr=False)
    job: list[JobConfig] = Field(min_length=1)

    @property
    def address(self) -> tuple[str, int]:
        """A port alone is on loopback."""
        found = re.fullmatch(r"(?:(?:\[([\w:.%]+)\]|([\w.-]*)):)?(\d{1,5})", self.listen)
        if not found or int(found[3]) >= 2**16:
            raise InputError(f'{self.listen!r} is no address. Write one such as "127.0.0.1:9470".')
        return found[1] or found[2] or "127.0.0.1", int(found[3])


def load(path: Path) -> Config:
    """Read and check the file. Paths in it are taken from its folder."""
    try:
        given = tomllib.loads(path.read_text("utf-8-sig"))
        config = Config.model_validate(given)
    except OSError as error:
        raise InputError(f"{path}: it cannot be read ({error.strerror}). Check the path.") from None
    except ValidationError as error:
        raise InputError(f"{path}: {_explained(error, given)}") from None
    except ValueError as error:
        raise InputError(f"{path}: it is not TOML ({error}). Text needs quotes.") from None
    with _about(f"{path}: listen"):
        _ = config.address
    jobs = [_beside(path, job, "source", "credentials") for job in config.job]
    names = [name.casefold() for job in jobs for name in (job.name, *[job.detector_name] * bool(job.detector))]
    for job in jobs:
        _check(job, f"{path}: job {job.name!r}", names)
    return _beside(path, config, "registry").model_copy(update={"job": jobs})  # type: ignore[no-any-return]


def _beside(path: Path, part: BaseModel, *keys: str) -> Any:
    files = {key: value for key in keys if (value := getattr(part, key)) and not is_url(value)}
    return part.model_copy(update={key: str(path.parent / Path(file).expanduser()) for key, file in files.items()})


def _check(job: JobConfig, place: str, names: list[str]) -> None:
    with _about(f"{place}: name"):
        Registry.check_name(job.detector_name if job.detector else job.name)
        if names.count(job.name.casefold()) > 1:
            raise InputError("another job, or its detector, has it too. Give each its own.")
    with _about(f"{place}: tz"):
        try:
            pd.Timestamp(0, tz=job.tz)
        except (LookupError, ValueError):
            raise InputError(f"{job.tz!r} is no time zone. Name one such as Europe/Berlin.") from None
    if is_url(job.source):
        with _about(f"{place}: {'source' if job.query else 'query'}"):
            Feed(job.source, job.reading)
    elif not Path(job.source).exists():
        raise InputError(
            f"{place}: source: it is no URL, and there is no such file. Write prometheus+http://HOST:PORT."
        )
    elif unused := sorted(job.model_fields_set & _OF_URLS - {"since"}):
        raise InputError(f"{place}: {unused[0]}: only a URL takes it. Leave it out.")
    if (
        isinstance(job.horizon, str)
        and not job.horizon.isdigit()
        and parse_duration(job.since) < 3 * parse_duration(job.horizon)
    ):
        raise InputError(f"{place}: since: training needs at least three horizons of rows. Make it longer.")
    if isinstance(job.above, float) and isinstance(job.below, float) and job.above <= job.below:
        raise InputError(f"{place}: above: every reading is above {job.above:g} or below {job.below:g}. Swap them.")
    with _about(f"{place}: model"):
        forecaster(job.model)
    with _about(f"{place}: settings"):
        forecaster(job.model, **job.settings)
    if job.detector:
        with _about(f"{place}: detect"):
            detector(job.detector)


@contextlib.contextmanager
def _about(place: str) -> Iterator[None]:
    try:
        yield
    except (InputError, RegistryError) as error:
        # Messages name options as the command line does.
        raise InputError(f"{place}: {re.sub(r'(?<= )--(?=[a-z])', '', str(error))}") from None


def _explained(error: ValidationError, given: dict[str, Any]) -> str:
    """A misspelt key comes first, since it also makes the right one missing. No value is quoted: it may be secret."""
    order = {"extra_forbidden": 0, "value_error": 1}
    fault = min(error.errors(), key=lambda fault: order.get(fault["type"], 2))
    where, place, known = fault["loc"], "", Config.model_fields
    if len(where) > 2 and where[0] == "job":
        name = given["job"][where[1]].get("name")
        place, known = f"job {name if isinstance(name, str) else int(where[1]) + 1!r}: ", JobConfig.model_fields
        where = where[2:]
    if fault["type"] == "extra_forbidden":
        cause = f"there is no such key. {choices_for(where[0], known)}"
    elif where[0] == "job":
        cause = "the file needs a section that begins with [[job]] for each job."
    elif fault["type"] == "missing":
        cause = "it is missing. Add it."
    else:
        cause = re.sub("^Value error, ", "", fault["msg"]).replace("Input should", "it should").rstrip(".") + "."
    return f"{place}{where[0]}: {cause}"
