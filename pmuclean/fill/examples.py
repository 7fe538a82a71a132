"""Missing values as the Block's own trees see them: an estimate so far, the ways to move it, and the gap's shape."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from pmuclean.fill.candidates import Estimator, prior_blend
from pmuclean.fill.disturbed import Disturbed
from pmuclean.fill.pretrained import shipped_model
from pmuclean.fill.validation import N_KINDS, kinds
from pmuclean.frames.arrays import Floats, Ints, Mask, Singles

PRIOR_BAND = 2.0  # in units of `scale`: the 90% band before any hidden value is scored


@dataclass(frozen=True)
class Examples:
    """One entry per value. A model's answer y stands for the value `base + y * scale`."""

    base: Floats  # the pretrained model's estimate in a disturbance, and the prior blend elsewhere
    scale: Floats  # the expected size of its error
    gap_scale: Floats  # root mean square of `scale` over the value's gap
    lever: Floats  # what the trees multiply: own less peers' bridge, or in a disturbance prior blend less base
    pulls: Floats  # (value, 3) towards the line, the forecast and the prior blend; like `lever` in units of `scale`
    inputs: Singles  # (value, input) free of units, so that one model serves every PMU
    feature: Ints
    kind: Ints  # of `validation.kinds`, plus N_KINDS in a disturbance
    moment: Ints  # the first frame of the gap
    length: Ints

    @classmethod
    def of(
        cls, estimator: Estimator, cells: Ints, disturbed: Mask, described: Disturbed | None, forecast: Floats
    ) -> Self:
        """Some cells of the estimator's gaps, of which the `disturbed` ones are `described`.

        `forecast` has an entry for each cell, NaN if there is none.
        """
        draft, gaps, found = estimator.draft, estimator.gaps, estimator.found.at(cells)
        gap, row, frame = (column[cells] for column in gaps.cells())
        prior = prior_blend(found.own, found.own_error, found.peer, found.peer_error)
        # Where the candidates differ, something happens inside the gap that its surroundings do not show.
        apart, least = found.own - found.peer, 1e-12 * np.abs(prior) + 1e-30
        error = np.minimum(found.own_error, found.peer_error)
        base, scale = prior.copy(), np.sqrt(error**2 + (0.05 * apart) ** 2 + (0.5 * found.second_shift) ** 2) + least
        odds = (found.own_error + 1e-30) / (found.peer_error + 1e-30)
        # A bridge that is plainly the worse one pulls less, or what is fitted in calm times would spoil a swing.
        lever = 2 * apart / (1 + odds**2)
        if described is not None:
            base[disturbed], band = shipped_model().estimate(described)
            scale[disturbed], lever[disturbed] = band / PRIOR_BAND + least[disturbed], (prior - base)[disturbed]

        first, stop, n_frames = gaps.start[gap], gaps.stop[gap], draft.values.shape[1]
        before, after = draft.values[row, np.maximum(first - 1, 0)], draft.values[row, np.minimum(stop, n_frames - 1)]
        nearer = np.where(frame - first < stop - frame, before, after)
        kind, to_line = kinds(gaps, draft)[gap] + N_KINDS * disturbed, (found.line - base) / scale
        pulls = [to_line / (1 + (to_line / 2) ** 2), np.nan_to_num(forecast - base) / scale, (prior - base) / scale]
        columns = (
            np.abs(lever) / scale,
            np.sign(lever) * to_line,
            np.sign(lever) * (nearer - base) / scale,
            np.abs(after - before) / scale,
            odds,
            np.minimum(frame - first + 1, stop - frame),
            stop - first,
            found.local_noise,
            kind,
        )
        inputs = np.empty((len(cells), len(columns)), np.float32)
        for index, column in enumerate(columns):
            inputs[:, index] = np.clip(column, -1e6, 1e6)
        gap_scale = np.sqrt(np.bincount(gap, scale**2)[gap] / np.bincount(gap)[gap])
        feature, length = estimator.layout.feature[row], stop - first
        return cls(base, scale, gap_scale, lever / scale, np.column_stack(pulls), inputs, feature, kind, first, length)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def __getitem__(self, which: Ints) -> Self:
        return type(self)(*(getattr(self, field.name).take(which, axis=0) for field in fields(self)))

    def __len__(self) -> int:
        return len(self.base)
