"""Lets a large batch be differentiated a part at a time."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn


def accumulated(losses: Iterable[Tensor], network: nn.Module) -> Tensor:
    """A scalar with the value and the gradient of the sum of `losses`, which should be computed lazily.

    Each is differentiated as it comes, so memory holds the activations of one part rather than of the whole batch.
    """
    weights = [weight for weight in network.parameters() if weight.requires_grad]
    gradients = [torch.zeros_like(weight) for weight in weights]
    total = weights[0].new_zeros(())
    for loss in losses:
        total += loss.detach()
        for gradient, part in zip(gradients, torch.autograd.grad(loss, weights, materialize_grads=True), strict=True):
            gradient += part
    linear = torch.stack([(weight * gradient).sum() for weight, gradient in zip(weights, gradients, strict=True)]).sum()
    return total + (linear - linear.detach())
