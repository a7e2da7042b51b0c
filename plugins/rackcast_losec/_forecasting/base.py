"""What `plag-llama` and `losec` add to core's forecaster: the built-in backbone, and the paper's transfer block."""

from typing import Any

from rackcast.adapters import Adapter, Backbone, ForecastingBackbone
from rackcast.errors import InputError
from rackcast.forecasting import BackboneForecaster, DataSize

from .._backbone.lag_llama import LagLlama, Transfer
from .._pretraining.recipe import pretrain
from .released_state import as_first_built, upgrade


class LagLlamaForecaster(BackboneForecaster):
    """Stands on the built-in Lag-Llama unless it is given another backbone.

    Parameters
    ----------
    backbone : str, Path or Backbone, optional
        A registered name, a file or folder, a hub name, or the object itself. By default, the small Lag-Llama in this
        package, which is not the released model.
    context_length : int, optional
        How many rows the backbone reads; by default, as it chooses. For Lag-Llama, how many become tokens, whose lags
        reach further back.
    transfer : {"head", "average"}, default="head"
        How Lag-Llama's hidden state becomes a value: by the mean of its head, or as the average of its features.
    """

    transfer: Transfer = "head"

    format_version = 2
    pretrain_backbone = staticmethod(pretrain)
    """What `rackcast pretrain` calls."""

    _tags = {"capability:exogenous": False}
    _has_first_format = False

    def _find_backbone(self) -> Backbone:
        return LagLlama() if self.backbone is None else super()._find_backbone()

    def _new_adapter(self) -> Adapter | None:
        return as_first_built(self._chosen_adapter()) if self._has_first_format else self._chosen_adapter()

    def _chosen_adapter(self) -> Adapter | None:
        return super()._new_adapter()

    def _estimate_origin_s(self, size: DataSize) -> float:
        """The built-in backbone generates a step at a time, and each attends to those before."""
        if self.backbone is not None:
            return super()._estimate_origin_s(size)
        return 0.001 * (1 + (size.horizon / 32) ** 2) * size.channels

    def _configure(self, backbone: ForecastingBackbone) -> None:
        super()._configure(backbone)
        if isinstance(backbone, LagLlama):
            backbone._transfer, backbone._feeds_back_transfer = self.transfer, not self._has_first_format
        elif self.transfer != "head":
            raise InputError(f"transfer='average' is for Lag-Llama, not for {self.backbone}. Use transfer='head'.")

    def _get_state(self) -> dict[str, Any]:
        return super()._get_state() | ({"_has_first_format": True} if self._has_first_format else {})

    @classmethod
    def _upgrade_state(cls, settings: dict[str, Any], state: dict[str, Any], version: int) -> None:
        if state:
            upgrade(state)
