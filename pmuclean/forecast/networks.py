"""The networks. Each maps (batch, step, feature) inputs to the (batch, knot, series) change from the last frame.

None takes a target as an argument, so none can see the future, in training or after it.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from pmuclean.forecast.design import Layout, Sizes
from pmuclean.frames.arrays import Singles

KERNEL = 5
DROPOUT = 0.05


def n_features(layout: Layout) -> int:
    """Each frame of a step, and the level of the last input frame."""
    return (layout.stride + 1) * layout.n_series


class Network(nn.Module):
    def losses(self, inputs: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
        """Summed squared error and summed cross-entropy. Sums add up across ranks, as means would not."""
        squared = (weights * (self(inputs) - targets).square()).sum()
        return torch.stack([squared, torch.zeros_like(squared)])

    def attention(self, inputs: Tensor) -> Tensor | None:
        """(batch, knot, input step) weights, if the network has any."""
        return None

    @torch.no_grad()
    def forecast(self, inputs: Singles) -> Singles:
        return self(torch.from_numpy(inputs)).numpy()

    @torch.no_grad()
    def explain(self, inputs: Singles) -> Singles | None:
        weights = self.attention(torch.from_numpy(inputs))
        return None if weights is None else weights.numpy()

    def arrays(self) -> dict[str, np.ndarray]:
        """A copy of the weights."""
        return {name: tensor.cpu().numpy().copy() for name, tensor in self.state_dict().items()}

    def load_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        self.load_state_dict({name: torch.tensor(array) for name, array in arrays.items()})


class Direct(Network):
    """Squeezes the input into one vector, from which one layer gives all knots at once."""

    def __init__(self, layout: Layout, width: int, *body: nn.Module) -> None:
        super().__init__()
        self.body = nn.Sequential(*body)
        self.head = nn.Linear(width, layout.n_knots * layout.n_series)
        self.shape = (layout.n_knots, layout.n_series)

    def forward(self, inputs: Tensor) -> Tensor:
        return self.head(self.body(inputs)).unflatten(1, self.shape)


class TimeConvolution(nn.Conv1d):
    """Slides along the steps of a (batch, step, feature) tensor."""

    def forward(self, input: Tensor) -> Tensor:
        return super().forward(input.mT).mT.relu()


class FinalState(nn.Module):
    """The top layer's state after a recurrent network has read every step, in each of its directions."""

    def __init__(self, recurrent: nn.RNNBase) -> None:
        super().__init__()
        self.recurrent = recurrent

    def forward(self, inputs: Tensor) -> Tensor:
        _, states = self.recurrent(inputs)
        return torch.cat(list(states[-2:] if self.recurrent.bidirectional else states[-1:]), dim=1)


class Attention(nn.Module):
    """Luong's concat score, times the prior matrix if there is one (equations 9 and 10)."""

    prior: Tensor | None

    def __init__(self, width: int, prior: Tensor | None) -> None:
        super().__init__()
        self.query = nn.Linear(width, width // 4)
        self.key = nn.Linear(width, width // 4, bias=False)
        self.score = nn.Linear(width // 4, 1, bias=False)
        self.register_buffer("prior", prior, persistent=False)

    def forward(self, decoded: Tensor, encoded: Tensor) -> Tensor:
        scores = self.score(torch.tanh(self.query(decoded)[:, :, None] + self.key(encoded)[:, None])).squeeze(3)
        return (scores if self.prior is None else scores * self.prior).softmax(dim=2)


class Seq2Seq(Network):
    """A Bi-LSTM encoder whose final state starts a Bi-LSTM decoder.

    The decoder reads that state and a learned vector per knot instead of its own last output. That lets it be
    bidirectional without seeing a target, and run as one call.
    """

    def __init__(self, layout: Layout, sizes: Sizes, *, attend: bool = False, prior: Tensor | None = None) -> None:
        super().__init__()
        n_layers, width = sizes.lstm
        self.encoder = nn.LSTM(n_features(layout), width, n_layers, batch_first=True, bidirectional=True)
        self.clock = nn.Parameter(torch.randn(layout.n_knots, width) / 2)
        self.summary = nn.Linear(2 * width, width)
        self.decoder = nn.LSTM(width, width, n_layers, batch_first=True, bidirectional=True)
        self.attend = Attention(2 * width, prior) if attend else None
        self.head = nn.Linear((4 if attend else 2) * width, layout.n_series)

    def states(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        encoded, (hidden, cell) = self.encoder(inputs)
        summary = self.summary(torch.cat([hidden[-2], hidden[-1]], dim=1))
        decoded, _ = self.decoder(self.clock + summary[:, None], (hidden, cell))
        return decoded, encoded

    def forward(self, inputs: Tensor) -> Tensor:
        decoded, encoded = self.states(inputs)
        if self.attend is None:
            return self.head(decoded)
        return self.head(torch.cat([decoded, self.attend(decoded, encoded) @ encoded], dim=2))

    def attention(self, inputs: Tensor) -> Tensor | None:
        return None if self.attend is None else self.attend(*self.states(inputs))


class Decoupled(Network):
    """One network for the size of each change and another for its sign (equation 2)."""

    def __init__(self, build: Callable[[], Network]) -> None:
        super().__init__()
        self.magnitude, self.trend = build(), build()

    def forward(self, inputs: Tensor) -> Tensor:
        # The expected sign, 2p − 1, rather than ±1: a coin toss then forecasts no change instead of a wrong one.
        return self.magnitude(inputs).relu() * torch.tanh(self.trend(inputs))

    def losses(self, inputs: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
        size, rising = targets.abs(), (targets > 0).to(targets.dtype)
        squared = (weights * (self.magnitude(inputs) - size).square()).sum()
        # Weighting signs by size makes the product of the two best answers the expected change.
        logits = 2 * self.trend(inputs)
        entropy = functional.binary_cross_entropy_with_logits(logits, rising, weights * size, reduction="sum")
        return torch.stack([squared, entropy])

    def attention(self, inputs: Tensor) -> Tensor | None:
        return self.magnitude.attention(inputs)


def _linear(layout: Layout, sizes: Sizes) -> Network:
    n_inputs = layout.n_input_steps * n_features(layout)
    if sizes.linear_rank is None:
        return Direct(layout, n_inputs, nn.Flatten())
    return Direct(layout, sizes.linear_rank, nn.Flatten(), nn.Linear(n_inputs, sizes.linear_rank, bias=False))


def _dense(layout: Layout, sizes: Sizes) -> Network:
    n_layers, width = sizes.dense
    widths = [layout.n_input_steps * n_features(layout)] + [width] * (n_layers - 1)
    return Direct(layout, width, nn.Flatten(), *(nn.Sequential(nn.Linear(n, width), nn.ReLU()) for n in widths))


def _cnn(layout: Layout, sizes: Sizes) -> Network:
    n_layers, width = sizes.cnn
    layers = (
        TimeConvolution(n, width, KERNEL, padding="same") for n in [n_features(layout)] + [width] * (n_layers - 1)
    )
    return Direct(layout, width, *layers, nn.Flatten(), nn.Linear(layout.n_input_steps * width, width))


def _rnn(layout: Layout, sizes: Sizes) -> Network:
    n_layers, width = sizes.gru
    recurrent = nn.RNN(n_features(layout), width, n_layers, nonlinearity="relu", batch_first=True)
    return Direct(layout, width, FinalState(recurrent), nn.Dropout(DROPOUT))


def _bigru(layout: Layout, sizes: Sizes) -> Network:
    n_layers, width = sizes.gru
    convolution = TimeConvolution(n_features(layout), width, min(KERNEL, layout.n_input_steps))
    recurrent = nn.GRU(width, width, n_layers, batch_first=True, bidirectional=True)
    return Direct(layout, 2 * width, convolution, FinalState(recurrent), nn.Dropout(DROPOUT))


def build_network(name: str, layout: Layout, sizes: Sizes, prior: Singles) -> Network:
    """A network with fresh weights. `prior` is (knot, input step)."""
    builders: dict[str, Callable[[], Network]] = {
        "linear": lambda: _linear(layout, sizes),
        "dense": lambda: _dense(layout, sizes),
        "cnn": lambda: _cnn(layout, sizes),
        "seq2seq": lambda: Seq2Seq(layout, sizes),
        "attention": lambda: Seq2Seq(layout, sizes, attend=True),
        "attention_prior": lambda: Seq2Seq(layout, sizes, attend=True, prior=torch.tensor(prior)),
        "attention_decoupled": lambda: Decoupled(builders["attention"]),
        "attention_prior_decoupled": lambda: Decoupled(builders["attention_prior"]),
        "rnn": lambda: _rnn(layout, sizes),
        "bigru": lambda: _bigru(layout, sizes),
    }
    return builders[name]()
