"""SOAP (Vyas and others, 2024): Adam, on the principal axes of each matrix's recent gradients."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_MEMORY, _SQUARES_MEMORY = 0.9, 0.99
_STEPS_ON_SAME_AXES = 16


class Soap(torch.optim.Optimizer):
    """A vector counts as a matrix of one column. On networks this small, it costs little more than Adam."""

    def __init__(self, params: Iterable[Tensor], lr: float = 1e-3) -> None:
        super().__init__(params, {"lr": lr})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for weights in group["params"]:
                if weights.grad is not None:
                    direction = _direction(self.state[weights], weights.grad.view(len(weights), -1))
                    weights.sub_(direction.view_as(weights), alpha=group["lr"])


def _direction(state: dict[str, Tensor], gradient: Tensor) -> Tensor:
    if not state:
        state |= {"step": torch.zeros(()), "mean": 0 * gradient, "squares": 0 * gradient}
        for side, size in zip(("rows", "columns"), gradient.shape, strict=True):
            state |= {side: torch.zeros(size, size), f"{side}_axes": torch.eye(size)}
    step = int(state["step"].add_(1))
    state["mean"].lerp_(gradient, 1 - _MEMORY)
    state["rows"].addmm_(gradient, gradient.T, beta=_SQUARES_MEMORY)
    state["columns"].addmm_(gradient.T, gradient, beta=_SQUARES_MEMORY)
    if step % _STEPS_ON_SAME_AXES == 1:
        _turn_axes(state)
    left, right = state["rows_axes"].T, state["columns_axes"]
    state["squares"].lerp_((left @ gradient @ right).square_(), 1 - _SQUARES_MEMORY)
    usual = (state["squares"] / (1 - _SQUARES_MEMORY**step)).sqrt_().add_(1e-9)
    turned = (left @ state["mean"] @ right).div_(usual * (1 - _MEMORY**step)).clamp_(-2, 2)
    return left.T @ turned @ right.T


def _turn_axes(state: dict[str, Tensor]) -> None:
    """Each new axis inherits the mean squares of the old ones that it lies along."""
    overlaps = []
    for side in ("rows", "columns"):
        axes = torch.linalg.eigh(state[side].double())[1].float()
        overlaps.append((axes.T @ state[f"{side}_axes"]).square())
        state[f"{side}_axes"] = axes
    state["squares"] = overlaps[0] @ state["squares"] @ overlaps[1].T
