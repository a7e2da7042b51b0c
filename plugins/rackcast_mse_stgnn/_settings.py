"""The forecaster's settings. `MSESTGNNForecaster` documents them."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from rackcast.forecasting import TorchForecaster

from ._network import DEVIATION
from ._prior import Prior

_Lag = Annotated[int, Field(gt=DEVIATION)]

_PAPER = {
    "context_length": 48,
    "batch_size": 32,
    "learning_rate": 0.01,
    "weight_decay": 0.0,
    "epochs": 25,
    "patience": 8,
    "loss": "mse",
    "factors": 3,
    "factor_width": 48,
    "separation_layers": 2,
    "routing_iterations": 6,
    "neighbours": 10,
    "dropout": 0.35,
    "blocks": 2,
    "head_width": 2048,
    "kernel_sizes": (2, 3, 4, 10, 12, 14),
    "offsets": (4, 14, 27),
    "graph_predictor": "embeddings",
    "growth_step": 4,
    "growth_rate": 0.75,
    "smoothing": 0.9,
}


class Settings(TorchForecaster):
    presets = {"paper": _PAPER}

    auxiliaries: Mapping[Hashable, Sequence[Hashable | None]] | None = None
    prior: Prior | None = None

    graph: bool = True
    factor_separation: bool = True
    attention_convolution: bool = True
    graph_prediction: bool = True
    evolving: bool = True
    graph_predictor: Literal["cues", "embeddings"] = "cues"

    factors: PositiveInt = 3
    factor_width: PositiveInt = 8
    separation_layers: PositiveInt = 1
    routing_iterations: PositiveInt = 2
    neighbours: PositiveInt = 10
    entropy_weight: NonNegativeFloat = 1e-3
    sway_weight: NonNegativeFloat = 0.01
    next_row_weight: NonNegativeFloat = 30.0

    width: PositiveInt = 16
    head_width: PositiveInt = 128
    blocks: PositiveInt = 1
    periods: Sequence[_Lag] | None = None
    kernel_sizes: Annotated[Sequence[PositiveInt], Field(min_length=1)] | None = None
    offsets: Sequence[_Lag] | None = None
    iterative_up_to: NonNegativeInt = 2
    dropout: Annotated[float, Field(ge=0, lt=1)] = 0.1

    growth_step: PositiveInt = 4
    drift_weight: NonNegativeFloat = 1.0
    growth_rate: NonNegativeFloat = 0.0

    outlier_threshold: PositiveFloat | None = None
    smoothing: Annotated[float, Field(gt=0, le=1)] | None = None

    epochs: PositiveInt | None = None
    context_length: PositiveInt | None = 48
    batch_size: PositiveInt = 16
    learning_rate: PositiveFloat = 5e-3

    # A graph needs all channels at once, and on one scale, so that an edge means the same in every window.
    per_channel: Literal[False] = False
    normalisation: Literal["none"] = "none"
