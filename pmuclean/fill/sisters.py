"""What a PMU's channels say about each other: frequency is the slope of the angle, and rocof the slope of frequency.

Such a relation enters as one more series, which a regression may choose as a peer. So its sign, scale and delay are
fitted, and a device that breaks it comes to no harm.
"""

from dataclasses import replace

import numpy as np

from pmuclean.fill.draft import SHORT_FRAMES, Gaps
from pmuclean.fill.layout import FREQ, I_ANG, ROCOF, V_ANG, Layout
from pmuclean.fill.series import draw_line
from pmuclean.frames.arrays import Floats

_FEW_PMUS = 8  # among more, a short gap has better peers than its sisters


def _slope(series: Floats) -> Floats:
    return np.diff(series, prepend=np.nan)


def _sum(series: Floats) -> Floats:
    whole = series.copy()
    draw_line(whole)
    return np.where(np.isnan(series), np.nan, np.cumsum(whole - whole.mean()))


_RELATIONS = (  # the features explained, the feature that explains them, and how
    ((FREQ,), V_ANG, _slope),
    ((V_ANG, I_ANG), FREQ, _sum),
    ((ROCOF,), FREQ, _slope),
)


def with_sisters(series: Floats, layout: Layout, gaps: Gaps) -> tuple[Floats, Layout]:
    """The series followed by those derived for the `gaps`, and their layout."""
    if len(layout.block.pmu_ids) > _FEW_PMUS:
        gaps = gaps[gaps.length > SHORT_FRAMES]
    derived, feature, pmu = [], list(layout.feature), list(layout.pmu)
    for targets, source, derive in _RELATIONS:
        if (sister := layout.sister(gaps.row, source)) is not None:
            helps = np.isin(layout.feature[gaps.row], targets) & ~np.isnan(
                series[sister, (gaps.start + gaps.stop) // 2]
            )
            for row in np.unique(sister[helps]):
                derived.append(derive(series[row]))
                feature.append(targets[0])
                pmu.append(layout.pmu[row])
    if not derived:
        return series, layout
    return np.vstack([series, *derived]), replace(layout, feature=np.array(feature), pmu=np.array(pmu))
