"""How a package tells rackcast what it offers. Imports nothing heavy."""

from ._axes import name_ticks
from ._hooks import hookimpl
from ._specs import Choice, Float, Int, ReportSection, Spec

__all__ = ["Choice", "Float", "Int", "ReportSection", "Spec", "hookimpl", "name_ticks"]
