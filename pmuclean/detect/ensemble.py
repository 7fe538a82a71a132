"""The default detector: rules, a screen, the soft vote and the event guard. docs/detection.md describes each."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import maximum_filter1d
from sklearn import config_context

from pmuclean.detect.abnormal import Vote
from pmuclean.detect.common_frames import common_frames, screen_common
from pmuclean.detect.context import context
from pmuclean.detect.features import features
from pmuclean.detect.guard import shipped_guard
from pmuclean.detect.levels import Levels, lower_noise, update_residuals
from pmuclean.detect.rules import apply_rules
from pmuclean.detect.screen import LONGEST_RUN, Suspects, screen
from pmuclean.detect.seconded import is_seconded
from pmuclean.detect.sites import find_sites
from pmuclean.frames.arrays import Codes, Floats, Ints, Mask, Singles
from pmuclean.frames.block import Block
from pmuclean.frames.contracts import Flags
from pmuclean.frames.quality import Quality
from pmuclean.settings import Config

# The probability that flags a suspect in each pass. The surest go first, so that the rest are judged without them.
THRESHOLDS = (0.98, 0.9, 0.6, 0.6, 0.6, 0.6)
# The more errors the guard sees, the readier it is to flag. So that events stay as safe, the last threshold rises
# by so much, up to this share of flagged values.
_CAUTION, _DENSE = 0.1, 0.02

Judge = Callable[[Suspects, Singles], Singles]
"""From suspects and their features to the probability that each is bad."""


def detect_ensemble(block: Block, config: Config, judge: Judge | None = None, vote: Vote | None = None) -> Flags:
    """The default `Detector`. A `judge` stands in for the shipped guard, and a `vote` for the Block's own."""
    series, codes = apply_rules(block, config)
    site = find_sites(series, block.channels)
    judge = judge or (lambda _, rows: shipped_guard()(rows))
    with config_context(skip_parameter_validation=True):  # which takes longer than the vote's small fits
        confidence = _outliers(block, series, codes, site, config, judge, vote)
    is_outlier = confidence > 0
    confidence[codes > 0] = 100
    codes[is_outlier] = Quality.OUTLIER
    by_series = (-1, series.shape[2])
    on_most_sites = common_frames(is_outlier.reshape(by_series), series.reshape(by_series), site, share=0.5)
    codes[is_outlier & on_most_sites] = Quality.COMMON_JUMP
    return Flags(codes.transpose(2, 0, 1), confidence.transpose(2, 0, 1))


def _outliers(
    block: Block, series: Floats, codes: Codes, site: Ints, config: Config, judge: Judge, vote: Vote | None
) -> Codes:
    """Percent of confidence for each flagged value, else 0. `series` is (pmu, channel, frame), and is used up."""
    levels = Levels.in_place(series, block.channels)
    confidence = np.zeros(levels.values.shape, np.uint8)
    # What is left of zero magnitudes after the rules is true.
    judged = (block.values != 0).transpose(1, 2, 0).reshape(confidence.shape) | (levels.periods > 0)[:, None]
    judged[np.isin(block.channels * len(site), ("freq", "rocof"))] = True
    suspects = screen(levels, judged, peaks_only=True)
    if len(suspects.frame) == 0:
        return confidence.reshape(series.shape)

    vote = vote or Vote.fit(block, codes)
    faulty = np.zeros(series.shape[::2], bool) if block.faulty is None else block.faulty.T.copy()
    around = context(levels, block.channels, site, faulty, block.fps, suspects)
    probability = np.zeros(confidence.shape, np.float32)
    n_values = np.count_nonzero(levels.values == levels.values)
    due = judged.copy()  # not yet judged, or not since a value near it was taken out
    for number, threshold in enumerate(THRESHOLDS):
        if number:
            common = common_frames(around.flagged, levels.values, site)
            due &= ~np.tile(common, (len(site), 1))
            suspects = screen(levels, due, peaks_only=False).join(screen_common(levels, common, judged))
            due[:] = False
        probability[suspects.series, suspects.frame] = due[suspects.series, suspects.frame] = 0
        suspects = vote.abnormal(levels, suspects, config.detect.floor_scale)
        if len(suspects.frame):
            probability[suspects.series, suspects.frame] = judge(suspects, features(around, suspects))
            around.errors[suspects.series, suspects.frame] = suspects.deviation

        density = min(np.count_nonzero(around.flagged) / n_values / _DENSE, 1)
        bad = np.flatnonzero(probability > max(threshold, THRESHOLDS[-1] + density * _CAUTION))
        unsure = np.flatnonzero(probability.flat[bad] < THRESHOLDS[0])
        bad = np.delete(bad, unsure[is_seconded(around, probability, *np.divmod(bad[unsure], series.shape[2]))])
        if not len(bad) and threshold == THRESHOLDS[-1]:
            break
        confidence.flat[bad], around.flagged.flat[bad] = np.floor(100 * probability.flat[bad]), True
        levels.values.flat[bad] = np.nan
        changed, frames = np.divmod(bad, series.shape[2])
        update_residuals(levels.values, levels.periods, np.unique(changed), levels.residuals)
        lower_noise(levels.residuals, changed, frames, levels.noise)
        near = _near(changed, frames, series.shape)
        probability *= ~near
        due |= near & judged
    return confidence.reshape(series.shape)


def _near(rows: Ints, frames: Ints, shape: tuple[int, ...]) -> Mask:
    """(series, frame) where taking these values out changes what the guard sees: in any channel of their PMUs."""
    n_pmus, n_channels, n_frames = shape
    near = np.zeros((n_pmus, n_frames), np.uint8)
    near[rows // n_channels, frames] = 1
    return np.repeat(maximum_filter1d(near, LONGEST_RUN + 1, axis=1) > 0, n_channels, axis=0)
