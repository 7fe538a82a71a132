"""Which events a training uses, and what each rank does with its share of them."""

import hashlib
import json
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from pmuclean.events.tensor import TRAIN, VALIDATION, EventTensor
from pmuclean.forecast.checkpoint import Checkpoints
from pmuclean.forecast.design import PRESETS, Layout
from pmuclean.forecast.examples import Shard
from pmuclean.forecast.model import HOLD, Model
from pmuclean.forecast.scaling import Total, alone, fit_calm, fit_prior, fit_scaling
from pmuclean.forecast.shrinkage import fit_shrinkage
from pmuclean.settings.train import TrainSettings

if TYPE_CHECKING:
    from pmuclean.forecast.training import Fitted

Load = Callable[[Sequence[str]], list[EventTensor]]
"""Gives the events of those names, in the order of their names."""


class Listing(NamedTuple):
    """What the driver knows of an event without reading its tensor."""

    event_id: str
    split: str
    fps: int
    pmu_ids: Sequence[str]
    digest: int  # changes when the tensor or the kind does


@dataclass(frozen=True)
class Plan:
    training_id: str
    train_ids: tuple[str, ...]
    validation_ids: tuple[str, ...]
    pmu_ids: tuple[str, ...]
    fps: int
    settings: TrainSettings

    @classmethod
    def of(cls, events: Sequence[Listing], settings: TrainSettings) -> Self:
        """The events of the commonest frame rate, and every PMU of the training events among them."""
        rates = Counter(event.fps for event in events if event.split == TRAIN)
        fps = max(rates, key=lambda rate: (rates[rate], rate), default=0)
        train, validation = (
            sorted(event for event in events if event.split == split and event.fps == fps)
            for split in (TRAIN, VALIDATION)
        )
        inputs = [(event.event_id, event.digest) for event in train + validation]
        text = json.dumps([inputs, settings.model_dump(exclude={"ranks", "min_events"})])
        return cls(
            training_id=hashlib.sha256(text.encode()).hexdigest()[:12],
            train_ids=tuple(event.event_id for event in train),
            validation_ids=tuple(event.event_id for event in validation),
            pmu_ids=tuple(sorted({pmu_id for event in train for pmu_id in event.pmu_ids})),
            fps=fps,
            settings=settings,
        )

    def carry_out(
        self, load: Load, rank: int = 0, n_ranks: int = 1, total: Total = alone, checkpoints: Checkpoints | None = None
    ) -> list["Fitted"]:
        """Train every model on this rank's shard. All ranks end with the same weights."""
        from pmuclean.forecast.training import Trainer

        settings, layout = self.settings, Layout.for_events(len(self.pmu_ids), self.fps, self.settings)
        train, validation = (
            Shard(
                load(ids[rank::n_ranks]), np.arange(rank, len(ids), n_ranks), len(ids), self.pmu_ids, layout, settings
            )
            for ids in (self.train_ids, self.validation_ids)
        )
        examples = train.scored()
        scaling = fit_scaling(examples, total)
        prior = fit_prior(examples, scaling, layout, total)
        calm, sizes = fit_calm(train.calm(), scaling, total), PRESETS[settings.preset]
        scored, unscored = validation.scored(), validation.unscored()
        trainer = Trainer(train.draw, scored, settings, total, rank, checkpoints)

        def fit(name: str) -> "Fitted":
            fitted = trainer.fit(Model(name, self.pmu_ids, self.fps, layout, sizes, scaling, prior, {}, calm))
            shrinkage = None if name == HOLD else fit_shrinkage(fitted.model, scored, unscored, total)
            return fitted._replace(model=replace(fitted.model, shrinkage=shrinkage))

        return [fit(name) for name in dict.fromkeys(settings.models)]
