"""Run the chosen detector on one Block."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from pmuclean.engine.blocks import Place, blocks
from pmuclean.engine.registry import detector
from pmuclean.engine.series import Series
from pmuclean.frames.arrays import Codes
from pmuclean.frames.contracts import Flags
from pmuclean.frames.quality import Quality
from pmuclean.frames.spans import BLOCK_S, STRETCH_S
from pmuclean.readers.sequence import inherit_phase_codes
from pmuclean.settings import Config

MARGIN_S = STRETCH_S


def detect_block(start_s: int, rows: list[Series], config: Config) -> Iterator[Series]:
    """The series of the `BLOCK_S` from `start_s` with their verdicts, given those and `MARGIN_S` around them."""
    detect = detector(config.detect.method)
    for block, places in blocks(start_s, rows):
        with threadpool_limits(1):
            flags = Flags.of(detect(block, config))
        all_codes = inherit_phase_codes(block, flags.codes)
        for place in places:
            series = replace(place.series, codes=None, confidence=None)
            if start_s <= series.stretch_s < start_s + BLOCK_S:
                codes = _of_series(all_codes, place)
                codes[np.isnan(series.values)] = Quality.GOOD
                codes[np.isinf(series.values)] = Quality.IMPOSSIBLE  # whatever the detector: BI tools choke on it
                if codes.any():
                    series = replace(series, codes=codes, confidence=_of_series(flags.confidence, place) * (codes != 0))
                yield replace(series, scaled=None)


def _of_series(of_block: Codes, place: Place) -> Codes:
    return np.ascontiguousarray(of_block[place.frames, place.pmu][:, place.channels].T)
