"""A trained model: plain arrays, which need torch only once a network has to run."""

import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pmuclean.errors import PmucleanError
from pmuclean.events.tensor import TENSOR_CHANNELS
from pmuclean.forecast.design import Layout, Sizes
from pmuclean.forecast.scaling import Scaling
from pmuclean.frames.arrays import Floats, Mask, Singles

if TYPE_CHECKING:
    from pmuclean.forecast.networks import Network

HOLD = "hold"
_DISTURBED = 2.0  # times the calm activity

Arrays = dict[str, np.ndarray]


def pack(groups: Mapping[str, Mapping[str, Any]]) -> bytes:
    """Named groups of named arrays as one .npz file."""
    file = io.BytesIO()
    flat = {f"{group}/{name}": array for group, arrays in groups.items() for name, array in arrays.items()}
    np.savez(file, allow_pickle=False, **flat)
    return file.getvalue()


def unpack(packed: bytes) -> dict[str, Arrays]:
    """The reverse of `pack`. Raises ValueError for anything else, pickles included."""
    groups: dict[str, Arrays] = {}
    try:
        with np.lib.npyio.NpzFile(io.BytesIO(packed), allow_pickle=False) as file:
            for key in file:
                group, name = key.split("/", 1)
                groups.setdefault(group, {})[name] = file[key]
    except zipfile.BadZipFile as error:
        raise ValueError(error) from None
    return groups


@dataclass(frozen=True, eq=False)
class Model:
    name: str
    pmu_ids: tuple[str, ...]  # the series are these PMUs × the tensor's channels
    fps: int
    layout: Layout
    sizes: Sizes
    scaling: Scaling
    prior: Singles  # (knot, input step)
    weights: Arrays  # empty before training, and for hold-last-value
    calm: float = 0.0  # the input's usual activity between events
    shrinkage: Singles | None = None  # (calm or disturbed, knot, channel) share of the change that is kept; None: all

    def forecast(self, history: Singles) -> Floats:
        """(example, output frame, series) from (example, input frame, series); NaN for a dead or unknown series."""
        changes, last = self.changes(history)
        if self.shrinkage is not None:
            kept = self.shrinkage[self.is_disturbed(history).astype(np.intp)]
            changes *= np.tile(kept, self.layout.n_series // len(TENSOR_CHANNELS))
        return last + self.layout.join_knots(changes) * self.scaling.change

    def changes(self, history: Singles) -> tuple[Floats, Singles]:
        """The network's own (example, knot, series) answer in typical changes, and the last input frame."""
        inputs, last = self.scaling.encode(history, self.layout)
        if self.name == HOLD:
            return np.zeros((len(history), self.layout.n_knots, self.layout.n_series)), last
        return self._network.forecast(inputs).astype(np.float64), last

    def is_disturbed(self, history: Singles) -> Mask:
        """(example,) whether the input moves far more than is usual between events."""
        return self.scaling.activity(history) > _DISTURBED * self.calm

    def attention(self, history: Singles) -> Singles | None:
        """(example, knot, input step) attention weights; None for a model without any."""
        return None if self.name == HOLD else self._network.explain(self.scaling.encode(history, self.layout)[0])

    @property
    def uses_prior(self) -> bool:
        return "prior" in self.name

    @cached_property
    def _network(self) -> "Network":
        from pmuclean.forecast.networks import build_network

        network = build_network(self.name, self.layout, self.sizes, self.prior)
        network.load_arrays(self.weights)
        return network.eval()

    def __reduce__(self) -> tuple[Any, ...]:
        return Model.from_bytes, (self.to_bytes(),)  # a task gets the arrays, never a live network

    def to_bytes(self) -> bytes:
        about = {"name": self.name, "pmu_ids": self.pmu_ids, "fps": self.fps, "calm": self.calm}
        text = json.dumps(about | {"layout": asdict(self.layout), "sizes": asdict(self.sizes)})
        own = {"about": text, "prior": self.prior} | ({} if self.shrinkage is None else {"shrinkage": self.shrinkage})
        return pack({"model": own, "scaling": asdict(self.scaling), "weights": self.weights})

    @classmethod
    def from_bytes(cls, packed: bytes) -> Self:
        try:
            groups = unpack(packed)
            about = json.loads(str(groups["model"]["about"]))
            return cls(
                name=about["name"],
                pmu_ids=tuple(about["pmu_ids"]),
                fps=about["fps"],
                calm=about["calm"],
                layout=Layout(**about["layout"]),
                sizes=Sizes(**about["sizes"]),
                scaling=Scaling(**groups["scaling"]),
                prior=groups["model"]["prior"],
                weights=groups.get("weights", {}),
                shrinkage=groups["model"].get("shrinkage"),
            )
        except (ValueError, KeyError, TypeError) as error:
            raise PmucleanError(
                f"models: the weights are not ones that pmuclean wrote ({error}). "
                "Delete the `models` table, and run `pmuclean stage train`."
            ) from None
