"""The settings that the forecaster and the detector share."""

from typing import Annotated, Any, Literal

from pydantic import Field, PositiveInt

from rackcast.errors import InputError
from rackcast.training import NeuralEstimator

PAPER: dict[str, Any] = {
    "lstm_size": 64,
    "lstm_layers": 2,
    "width": 128,
    "informer_layers": 3,
    "heads": 4,
    "sparsity_factor": 5,
    "dropout": 0.1,
    "patch_length": 1,
    "context_length": 64,
    "shortcut": False,
    "loss": "mse",
    "batch_size": 64,
    "learning_rate": 1e-3,
    "weight_decay": 0.0,
}
TINY: dict[str, Any] = {"max_steps": 2, "batch_size": 8, "context_length": 8, "lstm_size": 4, "width": 8}


class NetworkSettings(NeuralEstimator):
    """The settings of the network.

    Parameters
    ----------
    lstm_size, lstm_layers : int
        The BiLSTM's units in each direction, and its depth.
    width, informer_layers, heads : int
        The size of the Informer. The fusion has the same width.
    sparsity_factor : int, default=2
        In ProbSparse attention, this many times the logarithm of the number of patches attend.
    dropout : float, default=0
        The share of activations that are zeroed in training.
    patch_length : int, optional
        Rows in one step of the encoders; by default a twelfth of the context.
    branches : {"both", "lstm", "informer"}, default="both"
        Which of the two encoders to use.
    cross_attention : bool, default=True
        Without it, the branches are only concatenated.
    shortcut : bool, default=True
        Keep our three paths around the cross-attention: each branch is added back after it, a linear forecast is added
        to the network's, and the classifier also reads the last patch. The paper has none.
    uncertainty_weighting : bool, default=True
        Learn the weights of the two tasks. It matters only to the detector.
    """

    format_version = 2

    lstm_size: PositiveInt = 16
    lstm_layers: PositiveInt = 1
    width: PositiveInt = 32
    informer_layers: PositiveInt = 1
    heads: PositiveInt = 2
    sparsity_factor: PositiveInt = 2
    dropout: Annotated[float, Field(ge=0, lt=1)] = 0.0
    patch_length: PositiveInt | None = None
    branches: Literal["both", "lstm", "informer"] = "both"
    cross_attention: bool = True
    shortcut: bool = True
    uncertainty_weighting: bool = True

    def __post_init__(self) -> None:
        if self.width % self.heads:
            raise InputError(f"{self.heads} heads cannot share a width of {self.width}. Make it a multiple of heads.")
        super().__post_init__()

    @classmethod
    def _upgrade_state(cls, settings: dict[str, Any], state: dict[str, Any], version: int) -> None:
        """Every network of format 1 has the shortcuts, which its preset may now leave out."""
        if state:
            settings["shortcut"] = True
