"""The Lag-Llama network: a token embedding, transformers' Llama decoder and a Student-t head."""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.distributions import StudentT
from transformers import Cache, LlamaConfig, LlamaModel

from .architecture import Architecture
from .cache import reserved_cache
from .tokens import Tape


class StudentTHead(nn.Module):
    """Reads the distribution of the next scaled value off a hidden state."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.df = nn.Linear(width, 1)
        self.loc = nn.Linear(width, 1)
        self.scale = nn.Linear(width, 1)

    def mean(self, hidden: Tensor) -> Tensor:
        mean: Tensor = self.loc(hidden).squeeze(-1)
        return mean

    def forward(self, hidden: Tensor) -> StudentT:
        df = 2 + nn.functional.softplus(self.df(hidden).squeeze(-1))
        scale = nn.functional.softplus(self.scale(hidden).squeeze(-1)).clamp(min=torch.finfo(hidden.dtype).eps)
        return StudentT(df, self.mean(hidden), scale, validate_args=False)


class Network(nn.Module):
    """Maps the tokens of single series to hidden states. The names of its parts are part of the stored format."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        self.embedding = nn.Linear(architecture.token_width, architecture.width)
        self.decoder = LlamaModel(
            LlamaConfig(
                hidden_size=architecture.width,
                intermediate_size=architecture.inner_width,
                num_hidden_layers=architecture.layers,
                num_attention_heads=architecture.heads,
                num_key_value_heads=architecture.heads,
                head_dim=architecture.head_width,
                rms_norm_eps=1e-5,
                vocab_size=1,
                bos_token_id=None,
                eos_token_id=None,
                attn_implementation="sdpa",
            )
        )
        self.decoder.embed_tokens = None  # there is no vocabulary
        self.head = StudentTHead(architecture.width)

    def forward(self, tokens: Tensor, cache: Cache | None = None) -> Tensor:
        """Turn series x time x token width into series x time x width, carrying on from `cache` if given."""
        output = self.decoder(inputs_embeds=self.embedding(tokens), cache=cache, use_cache=cache is not None)
        hidden: Tensor = output.last_hidden_state
        return hidden

    @torch.no_grad()
    def generate(self, tape: Tape, value_of: Callable[[Tensor], Tensor] | None = None) -> Tensor:
        """Write each step's value to `tape` in turn, and return their hidden states: series x steps x width.

        The value is the head's mean, unless `value_of` reads it off the state.
        The cache is exact, because the scaler stays as it was at the origin and no token is dropped from it.
        """
        states = []
        for run in self._runs(tape):
            cache = reserved_cache(layers=self.architecture.layers, capacity=tape.context_length + len(run))
            start = run.start - tape.context_length
            for step in run:
                states.append(self(tape.tokens(start, step), cache)[:, -1])
                tape.values[:, tape.origin + step] = (value_of or self.head.mean)(states[-1])
                start = step
        return torch.stack(states, dim=1)

    def replay(self, tape: Tape) -> Tensor:
        """The hidden states that `generate` gave for `tape`, found in parallel and with gradients."""
        context = tape.context_length
        states = [self(tape.tokens(run.start - context, run.stop - 1))[:, context - 1 :] for run in self._runs(tape)]
        return torch.cat(states, dim=1)

    def _runs(self, tape: Tape) -> list[range]:
        """Split the steps so that no sequence grows longer than those the network was trained on."""
        reach = self.architecture.reach
        return [range(start, min(start + reach, tape.steps)) for start in range(0, tape.steps, reach)]
