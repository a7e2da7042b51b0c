"""The training loop."""

import math
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from typing import Any, ClassVar, Literal, TypedDict, TypeVar

import numpy as np
import torch
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor, nn

from rackcast._devices import resolve_device
from rackcast._limits import keep_to_cpu_quota
from rackcast._watching import report_loss
from rackcast.base import Deadline, Estimator, progress
from rackcast.errors import PluginError

from ._averaging import AveragedWeights
from ._heap import freed_memory_kept
from ._randomness import RandomStream, seeded
from ._resuming import resume

Batch = TypeVar("Batch")
_MAX_GRADIENT_NORM = 1.0
_STALE_CHECKS_PER_HALVING = 2


class TrainingLog(TypedDict):
    """How a training went. The validation losses begin with that of the initial weights."""

    steps: int
    best_step: int
    validation_losses: list[float]
    stopped_by: Literal["max_steps", "max_time_s", "patience"]


class NeuralEstimator(Estimator):
    """Trains, places and stores the torch network in `network_`. Implement `_new_network`.

    Parameters
    ----------
    max_steps : int, default=3000
        The most optimiser steps.
    batch_size : int, default=64
        Examples in one step.
    learning_rate : float, default=0.002
        AdamW's initial rate. It is halved whenever the validation loss stalls.
    weight_decay : float, default=0.01
        AdamW's.
    check_every : int, default=50
        Steps between validations.
    patience : int, default=6
        Validations without gain after which training stops. The best weights are then restored.

    Attributes
    ----------
    network_ : torch.nn.Module
    training_log_ : TrainingLog
    """

    max_steps: NonNegativeInt = 3000
    batch_size: PositiveInt = 64
    learning_rate: PositiveFloat = 2e-3
    weight_decay: NonNegativeFloat = 0.01
    check_every: PositiveInt = 50
    patience: PositiveInt = 6

    _mixed_precision: ClassVar[bool] = True
    """Whether the network may train in bfloat16, on a CUDA device that has it. Forecasts never use it."""

    def _new_network(self) -> nn.Module:
        """An untrained network, built from the settings and fitted attributes. Loading a stored model calls it too."""
        raise NotImplementedError

    @property
    def _device(self) -> torch.device:
        return resolve_device(self.device)

    @property
    def _initial_rate(self) -> float:
        return self.learning_rate

    @property
    def _most_steps(self) -> int:
        return self.max_steps

    @property
    def _steps_per_check(self) -> int:
        return self.check_every

    def _fit_network(
        self,
        draw_batch: Callable[[np.random.Generator], Batch],
        loss: Callable[[Batch], Tensor],
        validation: Callable[[], Iterable[Batch]] | None = None,
        deadline: Deadline | None = None,
        initialise: Callable[[], None] | None = None,
    ) -> None:
        """Build `network_` and train it.

        Args:
            draw_batch: Draws `batch_size` examples with the given generator, and puts them on `_device`.
            loss: The loss of `network_` on one batch.
            validation: Gives the same held-out batches at every call. Without it there is no early stopping.
            deadline: When to stop; by default `max_time_s` from now.
            initialise: Sets those first weights of `network_` that depend on the data.
        """
        deadline = deadline or Deadline(self.max_time_s)
        seed, device = self._seed(), self._device
        keep_to_cpu_quota()
        # torch asks the current GPU whether it has bfloat16, and that is the first one unless it is told.
        current = torch.cuda.device(device) if device.type == "cuda" else nullcontext()
        with current, RandomStream(seed, device) as stream, freed_memory_kept():
            with stream.turn():
                self.network_ = self._new_network().to(device)
            if initialise is not None:
                initialise()
            self._has_resumed = resume(self, self.network_)
            rng = np.random.default_rng(seed)
            self.training_log_ = _Training(self, loss, validation, stream).run(lambda: draw_batch(rng), deadline)
        self.network_.eval()

    def _get_state(self) -> dict[str, Any]:
        state = super()._get_state()
        return state | {"network_": dict(self.network_.state_dict())} if "network_" in state else state

    def _set_state(self, state: dict[str, Any]) -> None:
        weights = state.pop("network_", None)
        super()._set_state(state)
        if weights is not None:
            keep_to_cpu_quota()
            with seeded():
                self.network_ = self._new_network()
            self.network_.load_state_dict({name: torch.as_tensor(array) for name, array in weights.items()})
            self.network_.to(self._device).eval()


class _Training:
    def __init__(
        self,
        owner: NeuralEstimator,
        loss: Callable[[Any], Tensor],
        validation: Callable[[], Iterable[Any]] | None,
        stream: RandomStream,
    ) -> None:
        self._stream = stream
        self._owner, self._network, self._loss, self._validation = owner, owner.network_, loss, validation
        self._trainable = [weight for weight in self._network.parameters() if weight.requires_grad]
        self._weights = AveragedWeights(self._network)
        self._best = self._weights.snapshot()
        self._stale_checks = 0
        self._check_s = 0.0
        self._log = TrainingLog(steps=0, best_step=0, validation_losses=[], stopped_by="max_steps")

    def run(self, draw_batch: Callable[[], Any], deadline: Deadline) -> TrainingLog:
        owner, log = self._owner, self._log
        if not self._trainable or not owner._most_steps:
            return log
        optimiser = torch.optim.AdamW(self._trainable, owner._initial_rate, weight_decay=owner.weight_decay, fused=True)
        self._check()
        with progress(f"Training {type(owner).__name__}") as show:
            while log["steps"] < owner._most_steps and log["stopped_by"] == "max_steps":
                step = Deadline()
                self._step(optimiser, draw_batch)
                if deadline.remaining_s <= step.elapsed_s + self._check_s:
                    log["stopped_by"] = "max_time_s"
                if (
                    log["steps"] % owner._steps_per_check == 0
                    or log["steps"] == owner._most_steps
                    or log["stopped_by"] != "max_steps"
                ):
                    self._check()
                    self._respond_to_stall(optimiser)
                by_time = deadline.elapsed_s / (deadline.elapsed_s + deadline.remaining_s)
                show(max(log["steps"] / owner._most_steps, by_time), f"step {log['steps']}")
        self._weights.restore(self._best)
        optimiser.zero_grad()
        return log

    def _step(self, optimiser: torch.optim.Optimizer, draw_batch: Callable[[], Any]) -> None:
        self._network.train()
        on_cuda = self._trainable[0].is_cuda
        mixed = self._owner._mixed_precision and on_cuda and torch.cuda.is_bf16_supported(including_emulation=False)
        with self._stream.turn():
            batch = draw_batch()
            with torch.autocast("cuda" if on_cuda else "cpu", torch.bfloat16, enabled=mixed):
                loss = self._loss(batch)
        optimiser.zero_grad()
        loss.backward()
        norm = nn.utils.clip_grad_norm_(self._trainable, _MAX_GRADIENT_NORM, foreach=not self._trainable[0].is_mps)
        self._log["steps"] += 1
        if not torch.isfinite(loss + norm):
            raise PluginError(
                f"{type(self._owner).__name__}: the loss or its gradient is not finite at step {self._log['steps']}. "
                "Try a lower learning_rate."
            )
        optimiser.step()
        self._weights.update()

    def _check(self) -> None:
        """Validate the averaged weights, and keep them if they are the best so far."""
        clock, losses = Deadline(), self._log["validation_losses"]
        self._network.eval()
        with self._stream.turn(), self._weights.applied(), torch.no_grad():
            improved = True
            if self._validation is not None:
                loss = float(np.mean([self._loss(batch).item() for batch in self._validation()]))
                improved = loss < min(losses, default=math.inf)
                losses.append(loss if math.isfinite(loss) else math.inf)
                report_loss(losses[-1])
            if improved:
                self._best, self._log["best_step"] = self._weights.snapshot(), self._log["steps"]
        self._stale_checks = 0 if improved else self._stale_checks + 1
        self._check_s = clock.elapsed_s

    def _respond_to_stall(self, optimiser: torch.optim.Optimizer) -> None:
        if self._stale_checks >= self._owner.patience:
            self._log["stopped_by"] = "patience"
        elif self._stale_checks and self._stale_checks % _STALE_CHECKS_PER_HALVING == 0:
            for group in optimiser.param_groups:
                group["lr"] /= 2
