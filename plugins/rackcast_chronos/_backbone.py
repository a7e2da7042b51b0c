"""What the Chronos families share: loading, storing, and forecasting a group of channels in blocks of steps."""

import json
from abc import abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

import safetensors.torch
import torch
from pydantic import PositiveInt
from safetensors import SafetensorError
from torch import Tensor
from transformers import initialization

from rackcast.adapters import ForecastingBackbone, Inputs, ModelFiles, States
from rackcast.errors import InputError
from rackcast.training import interpolate_quantiles, seeded

from ._checkpoints import CHECKSUMS, CONFIG_FILE, WEIGHTS_FILE
from ._int8 import use_int8

Precision = Literal["int8", "float32"]

_CHANNELS_TOGETHER = 64
"""Attention between channels grows with their square, so more are forecast in groups."""
_CONTEXT, _WIDE_CONTEXT, WIDE = 2048, 1024, 16
_SERIES_AT_ONCE_ON_A_GPU = 256
_CPU_OPERATIONS_PER_S = 1.2e11
# These would have transformers fetch code from the hub.
_UNREAD_SETTINGS = ("attn_implementation", "_attn_implementation", "experts_implementation", "auto_map")


class Chronos(ForecastingBackbone):
    """A network of the chronos-forecasting package. Each state stands for a patch of the horizon's steps.

    Parameters
    ----------
    checkpoint : str or Path
        A hub name, optionally with `@revision`, or a folder with `config.json` and `model.safetensors`.
    pretrained : bool, default=True
        False gives a tiny network with random weights, for tests. It needs no checkpoint.
    precision : {"int8", "float32"}, default="int8"
        Of the encoder's linear layers when it forecasts on an x86 CPU. Anywhere else they are float32.
    lookback : int, optional
        How many rows it reads. By default 2,048; 1,024 in a forecaster of more than 16 channels.
    width : int
        Set from the checkpoint.
    """

    checkpoint: str | Path | ModelFiles = ""
    pretrained: bool = True
    precision: Precision = "int8"
    lookback: PositiveInt = _CONTEXT

    takes_gaps = takes_spikes = True

    _network_class: ClassVar[Any]
    _tiny: ClassVar[dict[str, Any]]

    def __post_init__(self) -> None:
        self._files = _files_of(self.checkpoint) if self.pretrained else None
        self.network = self._load(self._files) if self._files else self._build(self._tiny)
        self.width = self.network.config.d_model
        self.lookback = min(self.lookback, self.network.chronos_config.context_length)
        if self.precision == "int8":
            use_int8(self.network.encoder)
        self.eval()

    @classmethod
    def from_checkpoint(cls, source: str | Path) -> Self | None:
        if (path := Path(source).expanduser()).exists() and not (path / CONFIG_FILE).is_file():
            return None
        files = _files_of(source)
        return cls(checkpoint=files) if cls._network_class.__name__.encode() in files.read(CONFIG_FILE) else None

    @classmethod
    def get_test_params(cls) -> dict[str, Any]:
        """Tiny settings for conformance checks."""
        return {"pretrained": False}

    def configure(self, *, horizon: int, context_length: int | None, channels: int) -> None:
        if (context_length or 0) > (longest := self.network.chronos_config.context_length):
            raise InputError(f"{type(self).__name__} reads at most {longest} rows. Lower context_length to that.")
        usual = min(self.lookback, _WIDE_CONTEXT) if channels > WIDE and self.lookback == _CONTEXT else self.lookback
        self.horizon, self.lookback = horizon, context_length or usual

    @property
    def cost_s(self) -> float:
        tokens = (self.lookback + self.horizon) / self.network.chronos_config.input_patch_size
        weights = list(self.network.encoder.parameters())
        on_a_cpu = 2 * sum(weight.numel() for weight in weights) * tokens / _CPU_OPERATIONS_PER_S
        cost_s: float = on_a_cpu * (1 if self.precision == "int8" else 2) if weights[0].is_cpu else on_a_cpu / 20
        return cost_s

    def states(self, inputs: Inputs) -> States:
        values = inputs.values[:, -self.lookback :]
        # On a CPU, one window at a time is as fast, and its result is then the same to the last digit in any batch.
        together = -(-values.shape[2] // -(-values.shape[2] // _CHANNELS_TOGETHER))
        at_once = 1 if values.is_cpu else max(1, _SERIES_AT_ONCE_ON_A_GPU // together)
        past, future = self._covariates(inputs, values)
        windows = []
        for batch, *covariates in zip(*(part.split(at_once) for part in (values, past, future)), strict=True):
            groups = [self._group_states(group, *covariates) for group in batch.split(together, dim=2)]
            windows.append(_joined(groups, dim=1))
        return _joined(windows, dim=0)

    def quantiles(self, states: States, alpha: Sequence[float]) -> Tensor:
        return interpolate_quantiles(self._all_quantiles(states)[..., : self.horizon], self._levels, alpha)

    @property
    def _levels(self) -> list[float]:
        return list(self.network.chronos_config.quantiles)

    @property
    @abstractmethod
    def _reach(self) -> int:
        """The most steps that the network forecasts at once."""

    @abstractmethod
    def _encode(self, context: Tensor, future: Tensor, groups: Tensor) -> States:
        """Series x time, and series x steps with NaN for what is not known ahead, give the states of those steps."""

    def _head(self, hidden: Tensor) -> Tensor:
        """From ... x width to ... x level x step in the patch."""
        scaled: Tensor = self.network.output_patch_embedding(hidden).unflatten(-1, (len(self._levels), -1))
        return scaled

    def _all_quantiles(self, states: States) -> Tensor:
        """Level x batch x channel x step."""
        scaled = self._head(states.hidden).movedim(-2, 0)
        scaled = scaled.sinh() if self.network.instance_norm.use_arcsinh else scaled
        return (states.loc[..., None] + states.scale[..., None] * scaled).flatten(start_dim=-2)

    def _covariates(self, inputs: Inputs, values: Tensor) -> tuple[Tensor, Tensor]:
        """Their past and their future, each batch x time x covariate."""
        whole = [values.new_empty(len(values), values.shape[1] + self.horizon, 0)]
        if inputs.covariates is not None:
            whole.append(torch.nn.functional.pad(inputs.covariates, (0, 0, 0, self.horizon), value=torch.nan))
        if inputs.known_ahead is not None:
            whole.append(inputs.known_ahead)
        joined = torch.cat([part[:, -whole[0].shape[1] :] for part in whole], dim=2)
        return joined[:, : -self.horizon], joined[:, -self.horizon :]

    def _group_states(self, targets: Tensor, past: Tensor, future: Tensor) -> States:
        """Beyond its reach, the network carries on from its own medians."""
        windows, _, channels = targets.shape
        context = torch.cat([targets, past], dim=2).mT.flatten(end_dim=1)
        context = context.where(context.isfinite(), torch.nan)
        future = torch.nn.functional.pad(future, (channels, 0), value=torch.nan).mT.flatten(end_dim=1)
        groups = torch.arange(windows, device=context.device).repeat_interleave(len(context) // windows)
        blocks: list[States] = []
        for start in range(0, self.horizon, self._reach):
            if blocks:
                medians = self._all_quantiles(blocks[-1])[self._levels.index(0.5)].detach()
                known = future[:, start - self._reach : start]
                context = torch.cat([context, known.where(~known.isnan(), medians)], dim=1)[:, -self.lookback :]
            hidden, *scaling = self._encode(_without_padding(context), future[:, start : start + self._reach], groups)
            blocks.append(States(hidden, *(part.expand(-1, hidden.shape[1]) for part in scaling)))
        return States(*(part.unflatten(0, (windows, -1))[:, :channels] for part in _joined(blocks, dim=1)))

    def _build(self, config: dict[str, Any]) -> Any:
        settings = {name: value for name, value in config.items() if name not in _UNREAD_SETTINGS}
        with seeded():
            return self._network_class(self._network_class.config_class(**json.loads(json.dumps(settings)))).float()

    def _load(self, files: ModelFiles) -> Any:
        """Not by the library's loader, which also follows links to S3 and to other repositories."""
        try:
            config = json.loads(files.read(CONFIG_FILE))
            if self._network_class.__name__ not in config["architectures"]:
                raise ValueError(f"it is a {config['architectures'][0]}")
            with initialization.no_init_weights():
                network = self._build(config)
            weights = _weights_in(files)
            tied = {copy: weights[source] for copy, source in (network._tied_weights_keys or {}).items()}
            network.load_state_dict(tied | weights, assign=True)
        except (ValueError, LookupError, TypeError, RuntimeError, AssertionError, SafetensorError) as error:
            raise InputError(
                f"{files.hub_name or files.files[CONFIG_FILE]!s:.200} holds no readable {type(self).__name__} "
                f"({error!s:.300}). Check the name, or get a fresh copy."
            ) from error
        return network

    def _get_state(self) -> dict[str, Any]:
        """Its files, and any weights that were changed since."""
        original = _weights_in(self._files) if self._files else {}
        changed = {
            name: weight
            for name, weight in self.network.state_dict().items()
            if not self._files or (name in original and not torch.equal(weight.cpu(), original[name]))
        }
        settings = {"pretrained": self.pretrained, "precision": self.precision, "lookback": self.lookback}
        return {"settings": settings | {"checkpoint": self._files or ""}, "changed": changed}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        backbone = cls(**state["settings"])
        changed = {name: torch.as_tensor(weight) for name, weight in state["changed"].items()}
        backbone.network.load_state_dict(changed, strict=False)
        return backbone


def _files_of(checkpoint: str | Path | ModelFiles) -> ModelFiles:
    if isinstance(checkpoint, ModelFiles):
        return checkpoint
    return ModelFiles.find(checkpoint, CHECKSUMS.get(checkpoint) or dict.fromkeys([CONFIG_FILE, WEIGHTS_FILE]))


def _weights_in(files: ModelFiles) -> dict[str, Tensor]:
    """A file on disk is mapped into memory, so all the models in all processes share one copy."""
    file = files.files[WEIGHTS_FILE]
    weights = safetensors.torch.load(file) if isinstance(file, bytes) else safetensors.torch.load_file(file)
    return {name: weight.float() for name, weight in weights.items()}


def _without_padding(context: Tensor) -> Tensor:
    """Rows before the first reading would only cost time."""
    return context[:, int((~context.isnan()).any(dim=0).int().argmax()) :]


def _joined(parts: Sequence[States], dim: int) -> States:
    return States(*(torch.cat(tensors, dim) for tensors in zip(*parts, strict=True)))
