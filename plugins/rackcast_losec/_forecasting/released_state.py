"""Reads format version 1 of `plag-llama` and `losec`, which held Lag-Llama's architecture and weights themselves."""

from typing import Any, ClassVar

from rackcast.adapters import Adapter

from .._adapters.losec import LosecAdapter
from .._backbone.lag_llama import LagLlama


class _FirstLosecAdapter(LosecAdapter):
    _one_hot: ClassVar[bool] = False


def upgrade(state: dict[str, Any]) -> None:
    backbone = LagLlama._from_state(
        {"architecture": state.pop("architecture"), "weights": state.pop("backbone_weights")}
    )
    state.update(backbone=backbone, trained={}, kept_share_=1.0, _has_first_format=True)


def as_first_built(adapter: Adapter | None) -> Adapter | None:
    """LOSEC had soft memberships, from the states alone, and no leaders."""
    if not isinstance(adapter, LosecAdapter):
        return adapter
    return _FirstLosecAdapter(**adapter.get_params() | {"cluster_start": "random", "lead_rows": 0})
