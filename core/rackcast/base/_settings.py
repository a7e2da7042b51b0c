"""Turns annotated class attributes into the constructor that sktime expects."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, get_origin

import numpy as np
from pydantic import ConfigDict, TypeAdapter, ValidationError

from rackcast.errors import InputError, choices_for


def make_constructor(cls: type) -> Callable[..., None]:
    """An `__init__` that takes each setting of `cls` by keyword, checks it, and stores it unchanged."""
    defaults = {name: getattr(cls, name) for name in _annotations(cls)}

    def __init__(self: Any, **given: Any) -> None:  # noqa: N807
        if unknown := next((name for name in given if name not in defaults), None):
            raise InputError(f"{cls.__name__} has no setting {unknown!r}. {choices_for(unknown, sorted(defaults))}")
        for name, value in {**defaults, **preset_settings(cls, given.get("preset")), **given}.items():
            _check(cls, name, value)
            setattr(self, name, value)
        self._initialise_sktime()

    receiver = inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    settings = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=defaults[name]) for name in defaults]
    __init__.__signature__ = inspect.Signature([receiver, *settings])  # type: ignore[attr-defined]
    __init__.__qualname__ = f"{cls.__qualname__}.__init__"
    return __init__


def check_fields(settings: Any) -> None:
    """Check a dataclass against its annotations, as an estimator's settings are. numpy scalars become plain ones."""
    for field in dataclasses.fields(settings):
        setattr(settings, field.name, _check(type(settings), field.name, getattr(settings, field.name)))


def preset_settings(cls: Any, preset: str | None) -> Mapping[str, Any]:
    """The settings that a preset of `cls` stands for."""
    if preset is None:
        return {}
    if preset not in cls.presets:
        raise InputError(f"{cls.__name__} has no preset {preset!r}. {choices_for(preset, cls.presets)}")
    settings: Mapping[str, Any] = cls.presets[preset]
    return settings


@functools.cache
def _annotations(cls: type) -> dict[str, Any]:
    """The declared type of each setting: every public annotated attribute with a default, inherited ones too."""
    return {
        name: annotation
        for base in reversed(cls.__mro__)
        if hasattr(base, "presets") or dataclasses.is_dataclass(base)
        for name, annotation in inspect.get_annotations(base, eval_str=True).items()
        if name == name.strip("_") and hasattr(base, name) and ClassVar not in (annotation, get_origin(annotation))
    }


@functools.cache
def _validator(cls: type, name: str) -> TypeAdapter[Any]:
    return TypeAdapter(_annotations(cls)[name], config=ConfigDict(strict=True, arbitrary_types_allowed=True))


def _check(cls: type, name: str, value: Any) -> Any:
    # Grid searches hand over numpy scalars.
    plain = value.item() if isinstance(value, np.generic) else value
    try:
        _validator(cls, name).validate_python(plain)
    except ValidationError as error:
        rules = ", or ".join(dict.fromkeys(problem["msg"].removeprefix("Input should ") for problem in error.errors()))
        raise InputError(f"{cls.__name__}: the setting {name!r} should {rules}; got {value!r}.") from None
    return plain
