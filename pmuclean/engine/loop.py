"""The one loop over Blocks and their margins.

It takes a run of neighbouring Blocks through a step, and on through the later steps for each Block whose margins lie in
that run too, or hold no data. A Block at the seam between two runs is left to the later step's own turn. So no Block is
computed twice, and the rows are those of one step after another.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from pmuclean.engine.steps import Context, Counts, Sink, Step
from pmuclean.frames.spans import BLOCK_S, Spans

Rows = list[Any]  # deliveries or series
Source = Callable[[Spans], Iterator[Rows]]  # the first step's input in the spans, for each Block that they touch
Done = dict[str, dict[int, Counts]]  # by step and by the start of each Block that it has done


def run_steps(
    steps: Sequence[Step], context: Context, source: Source, spans: Spans, occupied: Spans, sink: Sink, done: Done
) -> Iterator[Rows]:
    """The last step's rows for each Block that it gets to. No data lies outside `occupied`. Fills in `done`."""
    needed = spans.widened(steps[0].margin_s(context.config))
    blocks: Iterator[tuple[int, Rows]] = zip(needed.starts(BLOCK_S), source(needed), strict=True)
    for index, step in enumerate(steps):
        if index:
            spans -= (occupied - spans).widened(step.margin_s(context.config)).aligned(BLOCK_S)
        blocks = _apply(step, context, spans.starts(BLOCK_S), blocks, sink, done.setdefault(step.name, {}))
    return (rows for _, rows in blocks)


def in_memory(rows: Iterable[Any]) -> Source:
    by_block: dict[int, Rows] = {}
    for row in rows:
        by_block.setdefault(row.stretch_s // BLOCK_S * BLOCK_S, []).append(row)
    return lambda spans: (by_block.get(start_s, []) for start_s in spans.starts(BLOCK_S))


def _apply(
    step: Step,
    context: Context,
    starts: list[int],
    blocks: Iterator[tuple[int, Rows]],
    sink: Sink,
    counts: dict[int, Counts],
) -> Iterator[tuple[int, Rows]]:
    """Each Block's result, as soon as its margins have come. Only rows that a later Block needs are held."""
    held: Rows = []
    margin_s, reached_s = step.margin_s(context.config), None  # all rows before `reached_s` have come
    for start_s in starts:
        first_s, stop_s = start_s - margin_s, start_s + BLOCK_S + margin_s
        while (reached_s is None or reached_s < stop_s) and (block := next(blocks, None)):
            held, reached_s = [row for row in held + block[1] if row.stretch_s >= first_s], block[0] + BLOCK_S
        near = [row for row in held if first_s <= row.stretch_s < stop_s]
        held = [row for row in held if row.stretch_s >= first_s + BLOCK_S]
        result, counts[start_s] = step.function(start_s, near, context, sink) if near else ([], {})
        del near
        yield start_s, result
    for _ in blocks:  # the steps before this one have more to do than it needs
        pass
