"""The light descriptions that hooks return."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, get_args

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Kind = Literal["forecaster", "detector", "tuner", "adapter", "backbone", "regressor", "format", "source"]
KINDS: tuple[Kind, ...] = get_args(Kind)

Cost = Literal["instant", "cheap", "slow"]
COSTS: tuple[Cost, ...] = get_args(Cost)

NAME_PATTERN = re.compile(r"[A-Za-z][A-Za-z0-9_-]*")
_TARGET_PATTERN = re.compile(r"[\w.]+:[\w.]+")


@dataclass(frozen=True)
class Float:
    """A real setting to search, bounds included."""

    low: float
    high: float
    log: bool = False


@dataclass(frozen=True)
class Int:
    """A whole-number setting to search, bounds included."""

    low: int
    high: int
    log: bool = False


@dataclass(frozen=True)
class Choice:
    """A setting to search among fixed values."""

    values: Sequence[str | int | float | bool | None]


@dataclass(frozen=True, kw_only=True)
class Spec:
    """Describes one forecaster, detector, tuner, adapter, backbone, regressor, format or source, without importing it.

    Attributes:
        name: What users call it. Stored models are loaded by this name, so it must never change.
        summary: One line for `rackcast plugins list`.
        target: `"module:Class"`, imported on first use.
        settings: Constructor arguments that this name implies. The user's own win.
        capabilities: Short labels shown to users. Some have an effect: `"gpu"` earns a job a GPU slot,
            `"manual"` keeps a model out of `auto` and of the default backtest, `"pretrain"` offers the class
            method `pretrain_backbone` to `rackcast pretrain`, and `"fallback"` has a format asked after the others.
            `auto` tries each `"any-backbone"` forecaster on the best `"zero-shot"` backbone that is downloaded.
        cost: How long a fit takes: no time, seconds, or as long as it is given. `auto` tries cheap models first.
        search_space: What `rackcast tune` searches.
        citation: The paper behind it.
    """

    name: str
    summary: str
    target: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    capabilities: Collection[str] = ()
    cost: Cost = "slow"
    search_space: Mapping[str, Float | Int | Choice] = field(default_factory=dict)
    citation: str = ""

    def __post_init__(self) -> None:
        if not NAME_PATTERN.fullmatch(self.name):
            raise ValueError(f"a name is a letter followed by letters, digits, '-' or '_'; got {self.name!r}")
        if not _TARGET_PATTERN.fullmatch(self.target):
            raise ValueError(f"the target of {self.name!r} must read 'module:Class'; got {self.target!r}")
        if self.cost not in COSTS:
            raise ValueError(f"the cost of {self.name!r} must be one of {', '.join(COSTS)}; got {self.cost!r}")


@dataclass(frozen=True, kw_only=True)
class ReportSection:
    """A plugin's part of the HTML report. All text is escaped."""

    title: str
    text: str = ""
    figures: Sequence["Figure"] = ()
    tables: Sequence["pd.DataFrame"] = ()
