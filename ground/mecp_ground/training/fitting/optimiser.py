"""Adam in the eigenbasis of each layer's gradient covariances (SOAP, Vyas et al. 2024).

It is a second-order method at nearly first-order cost, and takes minibatches, so it streams. On
these small regressions it ends orders of magnitude below Adam in the same time.
"""

import torch

MOMENTUM, AVERAGING = 0.95, 0.99
REFRESH = 20  # steps between eigendecompositions

State = dict[str, torch.Tensor]


def initial_state(weights: torch.Tensor) -> State:
    """What the method remembers about one matrix of weights."""
    rows, columns = weights.shape
    return {
        "mean": torch.zeros(rows, columns),
        "square": torch.zeros(rows, columns),
        "left": torch.zeros(rows, rows),
        "right": torch.zeros(columns, columns),
        "left_basis": torch.eye(rows),
        "right_basis": torch.eye(columns),
    }


def update(
    weights: torch.Tensor, gradient: torch.Tensor, state: State, step: int, rate: float
) -> None:
    """Take step number `step`, counted from zero, in place."""
    state["mean"].lerp_(gradient, 1 - MOMENTUM)
    state["left"].addmm_(gradient, gradient.T, beta=AVERAGING)
    state["right"].addmm_(gradient.T, gradient, beta=AVERAGING)
    if step % REFRESH == 0:
        for side in ("left", "right"):
            # Eigenvalues come sorted, so each slot of "square" keeps its rank across refreshes.
            state[f"{side}_basis"] = torch.linalg.eigh(state[side].double())[1].float().contiguous()
    left, right = state["left_basis"], state["right_basis"]
    state["square"].lerp_((left.T @ gradient @ right).square_(), 1 - AVERAGING)
    direction = (
        (left.T @ state["mean"] @ right).div_(state["square"].sqrt().add_(1e-20)).clamp_(-10, 10)
    )
    unbias = (1 - AVERAGING ** (step + 1)) ** 0.5 / (1 - MOMENTUM ** (step + 1))
    weights.addmm_(left @ direction, right.T, alpha=-rate * unbias)
