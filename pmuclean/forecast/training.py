"""Fit one network, on one rank or on many.

Every rank walks through the same global batches and computes the examples that it holds, which may be none. Losses
and gradients are added up over the ranks, so all take the steps that one process would, and none is left waiting.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pmuclean.forecast.checkpoint import Checkpoints
from pmuclean.forecast.examples import Examples
from pmuclean.forecast.model import HOLD, Arrays, Model
from pmuclean.forecast.networks import build_network
from pmuclean.forecast.scaling import Total, alone
from pmuclean.frames.arrays import Singles
from pmuclean.settings.train import TrainSettings

CHECKPOINT_EPOCHS = 10
_MAX_GRADIENT = 1.0

Draw = Callable[[np.random.Generator], Examples]
"""Gives this rank's training examples for one epoch."""


class Fitted(NamedTuple):
    model: Model
    n_epochs: int
    validation_rmse: float  # in typical changes; NaN if no validation example has a target


@dataclass(frozen=True)
class Trainer:
    draw: Draw
    validation: Examples
    settings: TrainSettings
    total: Total = alone
    rank: int = 0
    checkpoints: Checkpoints | None = None
    batch_size: int = 16  # over all ranks

    def fit(self, model: Model) -> Fitted:
        """Train until the validation error stops falling, resuming from a checkpoint if there is one."""
        device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
        validation = _tensors(model, self.validation.history, self.validation.future, device)
        if model.name == HOLD:
            return Fitted(model, 0, self._rmse(torch.zeros_like(validation[1]), *validation[1:]))

        torch.manual_seed(self.settings.seed)
        state = _State(model, device)
        if self.checkpoints and (saved := self.checkpoints.load(model.name)):
            state.restore(saved)
        while not self._finished(state.progress):
            self._epoch(model, state, device)
            with torch.no_grad():
                state.end_epoch(self._rmse(state.network.eval()(validation[0]), *validation[1:]))
            due = state.progress.n_epochs % CHECKPOINT_EPOCHS == 0 or self._finished(state.progress)
            if due and self.checkpoints and self.rank == 0:
                self.checkpoints.save(model.name, state.saved())
        progress = state.progress
        return Fitted(replace(model, weights=progress.best_weights), progress.n_epochs, progress.best_rmse)

    def _finished(self, progress: "_Progress") -> bool:
        stalled = progress.n_epochs - progress.best_epoch >= self.settings.patience_epochs
        return stalled or progress.n_epochs >= self.settings.max_epochs

    def _epoch(self, model: Model, state: "_State", device: torch.device) -> None:
        epoch, seed = state.progress.n_epochs, self.settings.seed
        rng = np.random.default_rng([seed, epoch])
        torch.manual_seed(int(np.random.default_rng([seed, epoch, self.rank + 1]).integers(2**62)))  # for dropout
        decay = (1 + np.cos(np.pi * epoch / self.settings.max_epochs)) / 2
        state.optimizer.param_groups[0]["lr"] = float(model.sizes.learning_rate * decay)
        state.network.train()

        examples = self.draw(rng)
        n_batches = -(-examples.n_total // self.batch_size)
        batch_of = rng.permutation(examples.n_total)[examples.positions] % n_batches
        for batch in range(n_batches):
            own = batch_of == batch
            self._step(state, *_tensors(model, examples.history[own], examples.future[own], device))

    def _step(self, state: "_State", inputs: Tensor, targets: Tensor, weights: Tensor) -> None:
        own = state.network.losses(inputs, targets, weights)
        squared, n_targets = self.total(np.array([own[0].item(), weights.sum().item()]))
        if n_targets == 0:
            return
        # This rank's share of the gradient of RMSE + mean cross-entropy over the global batch.
        share = own[0] / (2 * np.sqrt(max(squared, 1e-12) * n_targets)) + own[1] / n_targets
        state.gradient.zero_()
        share.backward()
        if self.total is not alone:
            state.gradient.copy_(torch.from_numpy(self.total(state.gradient.cpu().numpy())))
        state.gradient.mul_((_MAX_GRADIENT / state.gradient.norm()).clamp(max=1))
        state.optimizer.step()

    def _rmse(self, forecasts: Tensor, targets: Tensor, weights: Tensor) -> float:
        own = (weights * (forecasts - targets).square()).sum()
        squared, n_targets = self.total(np.array([own.item(), weights.sum().item()]))
        return float(np.sqrt(squared / n_targets)) if n_targets else np.nan


def _tensors(model: Model, history: Singles, future: Singles, device: torch.device) -> tuple[Tensor, Tensor, Tensor]:
    """Inputs, targets in typical changes, and weights that are 0 where there is no target."""
    inputs, last = model.scaling.encode(history, model.layout)
    targets = torch.from_numpy((future - last) / model.scaling.change).to(device)
    return torch.from_numpy(inputs).to(device), targets.nan_to_num(), (~targets.isnan()).float()


@dataclass(frozen=True)
class _Progress:
    n_epochs: int = 0
    best_epoch: int = 0
    best_rmse: float = np.nan
    best_weights: Arrays = field(default_factory=dict)


class _State:
    """Everything that a training needs in order to go on exactly as if it had never stopped."""

    def __init__(self, model: Model, device: torch.device) -> None:
        self.network = build_network(model.name, model.layout, model.sizes, model.prior).to(device)
        parameters = list(self.network.parameters())
        self.optimizer = torch.optim.Adam(parameters, fused=True)
        self.progress = _Progress()
        # All gradients are views of one vector, which crosses the network as one message.
        sizes = [parameter.numel() for parameter in parameters]
        self.gradient = torch.zeros(sum(sizes), device=device)
        for parameter, part in zip(parameters, self.gradient.split(sizes), strict=True):
            parameter.grad = part.view_as(parameter)

    def end_epoch(self, rmse: float) -> None:
        n_epochs = self.progress.n_epochs + 1
        if n_epochs == 1 or rmse < self.progress.best_rmse:
            self.progress = _Progress(n_epochs, n_epochs, rmse, self.network.arrays())
        else:
            self.progress = replace(self.progress, n_epochs=n_epochs)

    def saved(self) -> dict[str, Arrays]:
        progress = self.progress
        counters = np.array([progress.n_epochs, progress.best_epoch, progress.best_rmse])
        adam = {
            f"adam{index}": {name: tensor.cpu().numpy() for name, tensor in moments.items()}
            for index, moments in self.optimizer.state_dict()["state"].items()
        }
        return {"progress": {"counters": counters}, "best": progress.best_weights, "now": self.network.arrays(), **adam}

    def restore(self, saved: dict[str, Arrays]) -> None:
        n_epochs, best_epoch, best_rmse = saved["progress"]["counters"]
        self.progress = _Progress(int(n_epochs), int(best_epoch), float(best_rmse), saved["best"])
        self.network.load_arrays(saved["now"])
        adam = {
            int(group.removeprefix("adam")): {name: torch.tensor(array) for name, array in moments.items()}
            for group, moments in saved.items()
            if group.startswith("adam")
        }
        self.optimizer.load_state_dict(self.optimizer.state_dict() | {"state": adam})
