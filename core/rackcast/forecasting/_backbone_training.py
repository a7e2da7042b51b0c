"""Trains what a backbone forecaster may change, on as many windows as it can afford."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from rackcast.adapters import Adapter, States
from rackcast.base import Deadline, progress
from rackcast.errors import InputError
from rackcast.series import Floats, Ints
from rackcast.training import pinball_loss

from ._adapter_gain import rewinder, share_to_keep
from ._backbone_windows import Windows, newest_rows, shuffled_batches
from ._sketch import ALPHAS
from ._splits import Split, TrainingData
from ._state_cache import StateCache
from ._telling import tell_of_training

if TYPE_CHECKING:
    from ._backbone import BackboneForecaster

Batch = tuple[Windows, Ints]

_VALIDATION_BATCHES = 32
_CHANNELS_TOGETHER = 8
"""In a training window, where the backbone mixes channels and the adapter does not."""
_STEP_WORK_S, _WORK_S = 10, 400
"""Limits on what a dear backbone encodes: in one step, and in all where no time is given."""
COST_OF_GRADIENTS = 4
_FIRST_ROWS = 16_000
_SHARES = (1.0, 0.5, 0.25)


class BackboneTraining:
    def __init__(self, model: "BackboneForecaster", adapter: Adapter | None) -> None:
        self._model, self._adapter, backbone = model, adapter, model._backbone
        self._frozen = [] if model._trains_backbone else list(model._encoder.modules())
        self._cache = StateCache(model._encode, limit_bytes=model.cache_mb * 2**20) if model._keeps_states else None
        self._width = len(model.channels_)
        if adapter is None or not adapter.mixes_channels:
            self._width = min(self._width, _CHANNELS_TOGETHER if backbone.mixes_channels else 1)
        self._window_s = max(backbone.cost_s * self._width, 1e-9)
        affordable = _STEP_WORK_S / self._window_s / (1 if self._cache else COST_OF_GRADIENTS)
        self._batch_size = int(np.clip(affordable, 1, model.batch_size))
        self._initial: list[Tensor] = []

    def run(self, data: TrainingData) -> float:
        """Build and train the model's network, and return the share of the training that is kept."""
        model, deadline = self._model, data.deadline
        if not any(len(split.origins) for split in data.train):
            raise InputError("No two readings are close enough to learn from. Give more rows, or raise max_gap.")
        # Held-out windows that cannot be cached are encoded again at every check.
        held_out = self._affordable(data.validation, _VALIDATION_BATCHES, deadline, 0.25 if self._cache else 0.07)
        train = self._affordable(data.train, model.max_steps, deadline, 0.7 if self._cache else None)
        epochs: Iterator[Batch] | None = None

        def draw(rng: np.random.Generator) -> Batch:
            nonlocal epochs
            return next(epochs := epochs or self._epochs(train, rng))

        def initialise() -> None:
            if self._adapter is not None:
                self._adapter.start_from_rows(model._peft, newest_rows(data.train, _FIRST_ROWS), model.horizon_)

        validation = (lambda: held_out) if held_out else None
        model._fit_network(draw, self._loss, validation, deadline.share(0.95 if self._cache else 0.75), initialise)
        # Under a new head there is no pretrained forecast to fall back on.
        if not held_out or model.gain_confidence is None or model._encoder is not model._backbone:
            return 1.0
        has_learnt = model.training_log_["best_step"] or model._has_resumed
        share = self._share_to_keep(held_out, model.gain_confidence) if has_learnt else 0.0
        if not share:
            tell_of_training(
                f"{'The adapter' if self._adapter else 'Fine-tuning'} gained no more than chance on the held-out rows, "
                "so it was not kept. The forecast is the pretrained backbone's."
            )
        return share

    def _affordable(self, splits: Sequence[Split], most: int, deadline: Deadline, share: float | None) -> list[Batch]:
        """Up to `most` batches of different windows: as many as can be encoded in this share of the time."""
        if not splits:
            return []
        windows = Windows(self._model._backbone, splits, limit=self._model.max_windows, width=self._width)
        numbers = np.arange(len(windows))
        batches = [(windows, batch) for batch in shuffled_batches(numbers, self._batch_size, np.random.default_rng(0))]
        if share is None:
            return batches
        if deadline.limit_s == np.inf:
            return batches[: min(most, int(share * _WORK_S / self._window_s / self._batch_size) + 1)]
        allowance, batches = deadline.share(share), batches[:most]
        with progress("Encoding windows") as show, torch.no_grad():
            for done, batch in enumerate(batches, start=1):
                self._states(batch)
                show(max(done / len(batches), allowance.elapsed_s / max(allowance.limit_s, 1e-9)), "")
                if allowance.remaining_s < allowance.elapsed_s / done / 2:
                    return batches[:done]
                if self._cache and self._cache.is_full:
                    return batches[:done] if self._model._backbone.cost_s else batches
        return batches

    def _epochs(self, batches: list[Batch], rng: np.random.Generator) -> Iterator[Batch]:
        numbers = np.concatenate([numbers for _, numbers in batches])
        while True:
            yield from ((batches[0][0], batch) for batch in shuffled_batches(numbers, self._batch_size, rng))

    def _states(self, batch: Batch) -> States:
        windows, numbers = batch
        for module in self._frozen:  # the engine has switched on their dropout
            module.training = False
        if self._cache is None:
            return self._model._encode(windows.inputs(numbers))
        return States(*(part.to(self._model._device) for part in self._cache.states(windows, numbers)))

    def _loss(self, batch: Batch) -> Tensor:
        self._initial = self._initial or [weight.detach().clone() for weight in self._trainable()]
        model, backbone = self._model, self._model._backbone
        states, target = model._adapted(self._states(batch)), batch[0].targets(batch[1]).to(model._device)
        point = backbone.point(states)
        correction = model._correction(point, partial(batch[0].recent, batch[1]))
        loss = model._loss(point + correction, target)
        if backbone.trains_quantiles:
            return loss + pinball_loss(backbone.quantiles(states, ALPHAS) + correction, target, ALPHAS)
        return loss

    def _trainable(self) -> list[Tensor]:
        return [weight for weight in self._model.network_.parameters() if weight.requires_grad]

    @torch.no_grad()
    def _share_to_keep(self, held_out: list[Batch], confidence: float) -> float:
        rewind, losses = rewinder(self._trainable(), self._initial), {}
        for share in (*(_SHARES if self._cache else _SHARES[:2]), 0.0):
            rewind(share)
            self._model._keep(share)
            losses[share] = np.concatenate([self._window_losses(batch) for batch in held_out])
        origins = np.concatenate([windows.origins(numbers) for windows, numbers in held_out])
        rewind(share := share_to_keep(losses, origins, self._model.horizon_, confidence))
        return share

    def _window_losses(self, batch: Batch) -> Floats:
        model, (windows, numbers) = self._model, batch
        forecasts = model._point(self._states(batch), partial(windows.recent, numbers)).cpu()
        targets = windows.targets(numbers)
        return np.array([model._loss(*window).item() for window in zip(forecasts, targets, strict=True)])
