"""The default filler: candidates for each missing value, weighed by boosted trees for each feature."""

import numpy as np

from pmuclean.fill.blackouts import forecasts
from pmuclean.fill.blend import blend
from pmuclean.fill.candidates import Estimator
from pmuclean.fill.disturbed import Disturbed, disturbed_gaps
from pmuclean.fill.draft import KNOWN, Draft, Gaps
from pmuclean.fill.examples import Examples
from pmuclean.fill.layout import Layout
from pmuclean.fill.series import cells, to_series
from pmuclean.fill.sisters import with_sisters
from pmuclean.fill.tasks import REACH_FRAMES
from pmuclean.fill.validation import MaskedValidation
from pmuclean.frames.arrays import Floats, Ints, Mask, where_true
from pmuclean.frames.block import Block
from pmuclean.frames.channels import is_magnitude
from pmuclean.frames.contracts import Fills, Forecaster
from pmuclean.frames.quality import Method
from pmuclean.settings import Config

FEWEST_KNOWN = 16  # a series with fewer values gets straight lines
_VALIDATED_VALUES = 2_000_000  # a Block of fewer values gets more than one round of masked validation
_MOST_ROUNDS = 4
_WALK_BAND = 2.0  # a straight line's band, in standard deviations of a random walk


def fill_boosted(block: Block, wanted: Mask, config: Config, forecaster: Forecaster | None = None) -> Fills:
    """Estimate the wanted values, each with a 90% error band. Only a series without any value stays NaN."""
    row, frame = cells(wanted)
    if not len(row):
        return Fills(np.empty(0), np.empty(0), np.empty(0, np.uint8))
    draft, layout = first_draft(block, row, frame)
    n_known = (draft.state == KNOWN).sum(axis=1)
    fills = Fills(
        values=np.where(n_known[row] > 0, draft.values[row, frame], np.nan),
        error=np.where(n_known[row] > 1, _WALK_BAND * draft.error[row, frame].astype(float), np.nan),
        method=np.where(n_known[row] > 0, Method.LINE, Method.NONE).astype(np.uint8),
    )
    fitted, estimator = own_bridges(draft, layout, row, frame)
    if estimator is not None:
        better = _fit_and_fill(estimator, row[fitted], frame[fitted], forecaster)
        fills.values[fitted], fills.error[fitted], fills.method[fitted] = better.values, better.error, better.method
    magnitude = np.array([is_magnitude(name) for name in block.channels])[row % len(block.channels)]
    np.maximum(fills.values, 0.0, out=fills.values, where=magnitude)
    return fills


def first_draft(block: Block, row: Ints, frame: Ints) -> tuple[Draft, Layout]:
    """The Block without these values, with the sisters that their gaps can use, and with a line across every gap."""
    series = to_series(block)
    series[row, frame] = np.nan
    gaps = Gaps.of(np.isnan(series))
    series, layout = with_sisters(series, Layout.of(block), gaps[gaps.holding_any(row, frame)])
    return Draft.of(series), layout


def own_bridges(draft: Draft, layout: Layout, row: Ints, frame: Ints) -> tuple[Ints, Estimator | None]:
    """Which of these values lie in a series that can be fitted on, and an Estimator of their gaps if any do."""
    able = (draft.state == KNOWN).sum(axis=1) >= FEWEST_KNOWN
    by_series = np.argsort(row.astype(np.uint16), kind="stable")  # the order in which they lie in memory
    if not len(fitted := by_series[able[row[by_series]]]):
        return fitted, None
    row, frame, gaps = row[fitted], frame[fitted], Gaps.of(draft.state != KNOWN)
    asked = gaps.holding_any(row, frame)
    # Other gaps matter only as part of what the wanted ones are fitted on.
    near = (gaps.stop > frame.min() - REACH_FRAMES) & (gaps.start < frame.max() + REACH_FRAMES)
    return fitted, Estimator(draft, gaps[asked | near & able[gaps.row] & (gaps.length < REACH_FRAMES)], layout)


def all_candidates(
    estimator: Estimator, row: Ints, frame: Ints, second_share: float
) -> tuple[Ints, Mask, Disturbed | None]:
    """Add the peers' bridges of these values. Gives their places among the estimator's cells, which of them lie in a
    disturbance, and those as the pretrained model sees them, in training too.
    """
    place = estimator.gaps.places(row, frame)
    estimator.follow_peers(place, second_share)
    in_disturbance = np.repeat(disturbed_gaps(estimator), estimator.gaps.length)[place]
    return place, in_disturbance, Disturbed.of(estimator, place[in_disturbance]) if in_disturbance.any() else None


def _fit_and_fill(estimator: Estimator, row: Ints, frame: Ints, forecaster: Forecaster | None) -> Fills:
    # Validation comes first: once peers have filled each other, their guesses would give hidden values away.
    rounds = _validate(estimator, estimator.gaps.holding_any(row, frame), forecaster)
    examples, forecast = _describe(estimator, row, frame, estimator.second_share, forecaster)
    hidden = Examples.joined([examples[row[:0]], *(part for part, _ in rounds)])
    values, error = blend(hidden, np.concatenate([np.empty(0), *(truth for _, truth in rounds)]), examples)
    return Fills(values, error, np.where(np.isnan(forecast), Method.BOOSTED, Method.FORECASTER).astype(np.uint8))


def _validate(real: Estimator, asked: Mask, forecaster: Forecaster | None) -> list[tuple[Examples, Floats]]:
    """Fill good values as if they were lost like the `asked` gaps. Gives each round's examples and their truth."""
    shapes, disturbed, rounds = real.gaps[asked], disturbed_gaps(real)[asked], []
    validation = MaskedValidation(real.draft, real.layout, shapes, disturbed, thorough=forecaster is not None)
    for _ in range(min(max(_VALIDATED_VALUES // real.draft.values.size, 1), _MOST_ROUNDS)):
        hidden, scored = validation.next_round()
        row, frame = where_true(scored)
        if len(row):
            estimator = Estimator(*real.draft.hiding(hidden), real.layout)
            examples, _ = _describe(estimator, row, frame, real.second_share, forecaster)
            rounds.append((examples, real.draft.values[row, frame]))
    return rounds


def _describe(
    estimator: Estimator, row: Ints, frame: Ints, second_share: float, forecaster: Forecaster | None
) -> tuple[Examples, Floats]:
    """These values with all their candidates, and their forecasts."""
    place, in_disturbance, disturbed = all_candidates(estimator, row, frame, second_share)
    forecast = forecasts(forecaster, estimator.layout.block, estimator.draft, row, frame)
    return Examples.of(estimator, place, in_disturbance, disturbed, forecast), forecast
