"""Makes LOSEC a peft method. Importing this module registers it.

peft has no public way to add a method, so this leans on its tables and is the only file to check when peft changes.
"""

from dataclasses import dataclass, field
from enum import Enum
from typing import Any, cast

import torch
from peft import PeftConfig
from peft.mapping import PEFT_TYPE_TO_CONFIG_MAPPING, PEFT_TYPE_TO_PREFIX_MAPPING, PEFT_TYPE_TO_TUNER_MAPPING
from peft.tuners.tuners_utils import BaseTuner, BaseTunerLayer
from torch import Tensor, nn

from .block import Attention, LosecBlock

_BLOCKS = "losec_blocks"


class _PeftType(str, Enum):  # noqa: UP042  (peft reads the name off `str(member)`, as it does with its own enum)
    LOSEC = "LOSEC"


@dataclass
class LosecConfig(PeftConfig):
    """The peft configuration of a LOSEC adapter. `LosecAdapter` fills it in from a backbone, and explains the fields.

    `channels`, `steps` and `width` are the sizes of the hidden states. The other defaults are the paper's, but for
    `one_hot`: a saved configuration that lacks it was trained with soft memberships.
    """

    channels: int = 1
    steps: int = 4
    width: int = 64
    attention: Attention = "both"
    patch_size: int = 2
    stride: int = 1
    clusters: int = 64
    heads: int = 8
    temperature: float = 1.0
    mlp_sizes: list[int] = field(default_factory=lambda: [256, 128, 64, 32])
    target_modules: list[str] | str = "readout"
    exclude_modules: list[str] | str | None = None
    modules_to_save: list[str] | None = None
    one_hot: bool = False
    affinity: bool = False
    lead_rows: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        self.peft_type = _PeftType.LOSEC


class LosecLayer(nn.Module, BaseTunerLayer):
    """Stands in for a backbone's readout, and holds one block for each named adapter."""

    adapter_layer_names = (_BLOCKS,)
    active_adapters: list[str]

    def __init__(self, base_layer: nn.Module) -> None:
        super().__init__()
        self.base_layer = base_layer
        self.losec_blocks = nn.ModuleDict()

    def forward(self, hidden: Tensor) -> Tensor:
        adapted: Tensor = self.base_layer(hidden)
        for block in () if self.disable_adapters else self.active_blocks():
            adapted = block(adapted)
        return adapted

    def active_blocks(self) -> list[LosecBlock]:
        return [cast(LosecBlock, block) for name, block in self.losec_blocks.items() if name in self.active_adapters]


def blocks_of(model: nn.Module) -> list[LosecBlock]:
    return [block for layer in model.modules() if isinstance(layer, LosecLayer) for block in layer.active_blocks()]


class LosecModel(BaseTuner):
    prefix = "losec_"
    tuner_layer_cls = LosecLayer
    target_module_mapping: dict[str, list[str]] = {}

    def _create_and_replace(
        self, config: LosecConfig, adapter_name: str, target: nn.Module, target_name: str, parent: nn.Module, **_: Any
    ) -> None:
        layer = target if isinstance(target, LosecLayer) else LosecLayer(target).train(parent.training)
        block = LosecBlock(
            channels=config.channels,
            steps=config.steps,
            width=config.width,
            attention=config.attention,
            patch_size=config.patch_size,
            stride=config.stride,
            clusters=min(config.clusters, config.channels),
            heads=config.heads,
            temperature=config.temperature,
            mlp_sizes=config.mlp_sizes,
            one_hot=config.one_hot,
            affinity=config.affinity,
            lead_rows=config.lead_rows,
        )
        # With low_cpu_mem_usage the new weights have no storage yet, and cannot be moved.
        if not next(block.parameters()).is_meta:
            block.to(next(self.model.parameters(), torch.empty(0)).device)
        layer.losec_blocks[adapter_name] = block
        self._replace_module(parent, target_name, layer, target)

    def _replace_module(self, parent: nn.Module, child_name: str, new_module: nn.Module, child: nn.Module) -> None:
        """The stock method looks for the weights of the module that it replaces, and a readout has none."""
        setattr(parent, child_name, new_module)

    @classmethod
    def _remove_adapter_name_from_key(cls, key: str, adapter_name: str) -> str:
        """The stock method misses the name in nested weights, which then stay random under another name."""
        return key.replace(f"{_BLOCKS}.{adapter_name}.", f"{_BLOCKS}.", 1)


PEFT_TYPE_TO_CONFIG_MAPPING[_PeftType.LOSEC] = LosecConfig
PEFT_TYPE_TO_TUNER_MAPPING[_PeftType.LOSEC] = LosecModel
PEFT_TYPE_TO_PREFIX_MAPPING[_PeftType.LOSEC] = LosecModel.prefix
