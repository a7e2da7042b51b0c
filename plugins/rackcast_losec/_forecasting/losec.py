"""The forecaster `losec`."""

from collections.abc import Hashable
from typing import Any, ClassVar

from pydantic import PositiveFloat, PositiveInt

from .._adapters.losec import LosecAdapter, LosecSettings
from .attention_maps import AttentionMaps
from .base import LagLlamaForecaster
from .influence import measure_maps

_RATE_TIMES_WIDTH = 0.128
"""Each of Adam's steps moves a layer's output in proportion to its width, so wide states need a lower rate."""


class LosecForecaster(LosecSettings, LagLlamaForecaster):
    """`plag-llama` with the LOSEC adapter, which learns from all channels together while the backbone stays frozen.

    Parameters
    ----------
    learning_rate : float, optional
        AdamW's initial rate. By default 0.002 on the built-in backbone, and lower in proportion on a wider one.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from rackcast_losec import LosecForecaster
    >>> racks = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 4)).cumsum(axis=0), columns=list("abcd"))
    >>> model = LosecForecaster(max_steps=5, max_windows=16).fit(racks, fh=[1, 2, 3, 4])
    >>> model.predict().shape, model.attention_maps().membership.shape
    ((4, 4), (4, 2))
    """

    adapter: ClassVar[None] = None  # type: ignore[misc]
    batch_size: PositiveInt = 8
    learning_rate: PositiveFloat | None = None  # type: ignore[assignment]

    presets = {
        "paper": {
            "context_length": 8,
            "patch_size": 2,
            "stride": 1,
            "clusters": 64,
            "heads": 8,
            "mlp_sizes": (256, 128, 64, 32),
            "cluster_start": "random",
            "lead_rows": 0,
            "learning_rate": 3e-4,
            "weight_decay": 0.0,
            "gain_confidence": None,
        }
    }

    def attention_maps(self, series: tuple[Hashable, ...] = ()) -> AttentionMaps:
        """The clusters and the attention behind the forecast from the cutoff, and what moves the latest forecasts.

        Parameters
        ----------
        series : tuple, optional
            Which series of the fitted panel to look at.
        """
        maps, influence = measure_maps(self, self._latest_history(series))
        return AttentionMaps.labelled(maps, self.channels_, influence)

    @property
    def _initial_rate(self) -> float:
        return self.learning_rate or _RATE_TIMES_WIDTH / max(self._encoder.width, 64)

    def _chosen_adapter(self) -> LosecAdapter:
        return LosecAdapter(**{name: getattr(self, name) for name in LosecAdapter.get_param_names()})

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Tiny settings for conformance checks."""
        tiny = {"context_length": 2, "max_steps": 1, "max_windows": 4, "mlp_sizes": (4,)}
        return [tiny | {"gain_confidence": None}, tiny | {"attention": "none", "transfer": "average", "max_steps": 0}]
