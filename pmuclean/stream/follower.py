"""One step of a stream: from a batch of messages to rows in the outbox, and the state that the next step needs."""

import uuid
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from pmuclean.engine.ingest import deliveries, set_aside_misdated, time_of
from pmuclean.frames.clock import MICROS
from pmuclean.frames.contracts import Forecaster
from pmuclean.frames.spans import Spans
from pmuclean.lake.bookkeeping import REJECTS
from pmuclean.lake.cleaning import INGESTED
from pmuclean.lake.schema import Table
from pmuclean.lake.stream import CLEANED_LIVE, STREAMED
from pmuclean.readers import Reject
from pmuclean.settings import Config
from pmuclean.stream.checkpoint import Checkpoint
from pmuclean.stream.entries import MOST_IGNORED
from pmuclean.stream.messages import NO_FRAMES, Decoder, Message
from pmuclean.stream.offsets import Holdings, Loss, Offsets
from pmuclean.stream.topics import Topic
from pmuclean.stream.trailing import Trailing

WRITTEN = (CLEANED_LIVE, INGESTED, REJECTS, STREAMED)
_MOST_WARNINGS = 100


class Follower:
    """After an error in `step`, only a new Follower is sure to agree with the checkpoint."""

    def __init__(
        self,
        topic: Topic,
        checkpoint: Checkpoint,
        config: Config,
        holdings: Holdings,
        warn: Callable[[str], None],
        forecaster: Forecaster | None = None,
    ) -> None:
        self._topic, self._checkpoint, self._config, self._warn = topic, checkpoint, config, warn
        state, held = checkpoint.recover(WRITTEN) or ({}, NO_FRAMES)
        self.id: str = state.get("id") or f"pmuclean-{uuid.uuid4()}"  # by which Delta knows this checkpoint's commits
        self.n_steps: int = state.get("n_steps", 0)
        firsts = {partition: own.first for partition, own in holdings.bounds.items()}
        self.offsets = Offsets(state.get("identity"), state.get("expected") or firsts)
        self.counts: Counter[str] = Counter(state.get("counts"))
        self.newest_live_us: int | None = state.get("newest_live_us")
        self._decoder = Decoder(config.input, state.get("decoder"), config.stream.senders_by_key)
        self._trailing = Trailing(config, held, state.get("given"), forecaster)
        self._told: set[str] = set()
        self.patience_s = self._trailing.patience_s
        self.is_drained = not state  # nothing waits for further messages
        if not state:
            self._save({})

    def step(self, batch: Sequence[Message] | None, holdings: Holdings, sealed: Spans, now_s: float) -> None:
        """Take the messages of a batch that were not taken before. Without a batch, give all that is held back."""
        anew = self.offsets.follow(holdings)
        messages, deleted = self.offsets.take(batch or (), holdings.bounds)
        lost = [*anew, *deleted]
        decoded = self._decoder.decode(messages)
        frames, misdated = set_aside_misdated(decoded.frames, self._config.ingest, sealed)
        rejects = [*lost, *decoded.rejects, *(("", reject) for reject in misdated)]
        n_late = self._trailing.add(frames, now_s)
        live = self._trailing.take(now_s, is_last=batch is None)

        n_rejected = sum(reject.n_rows for _, reject in rejects)
        counts = {"n_messages": len(messages), "n_bytes": sum(len(message.body or b"") for message in messages)}
        counts |= {"n_lost": sum(reject.n_rows for _, reject in lost)}
        counts |= {"rows_in": len(frames) + n_rejected, "rows_rejected": n_rejected}
        entry = {"spans": Spans(map(time_of, deliveries(frames))).to_json(), **counts}
        entry["ignored"] = "\n".join(decoded.ignored[:MOST_IGNORED]) or None
        self.counts.update(counts | {"rows_late": n_late, "rows_live": len(live)})
        if len(live):
            newest = live.group_by("pmu_id").aggregate([("ts", "max")])["ts_max"].cast(pa.int64())
            self.newest_live_us = pc.quantile(newest, 0.5, interpolation="lower")[0].as_py()
        self.is_drained = batch is None
        rows = {INGESTED: frames, CLEANED_LIVE: live}
        rows[REJECTS] = self._rejects_table(rejects, messages)
        rows[STREAMED] = pa.Table.from_pylist([entry] * any(counts.values()), STREAMED.schema)
        self._save(rows)
        self._tell(lost, rejects[len(lost) :], decoded.ignored)

    def progress(self, n_behind: int | None, now_s: float) -> dict[str, Any]:
        """What `status` shows. `n_behind` is None while the broker does not answer."""
        age_s = None if self.newest_live_us is None else round(now_s - self.newest_live_us / MICROS, 1)
        names = {"messages": "n_messages", "lost_offsets": "n_lost", "rejected": "rows_rejected", "late": "rows_late"}
        counts = {name: self.counts[key] for name, key in names.items()}
        return {"reported_s": now_s, "lag_messages": n_behind, "lag_s": age_s, **counts}

    def _save(self, rows: Mapping[Table, pa.Table]) -> None:
        state = {"id": self.id, "n_steps": self.n_steps + 1, **vars(self.offsets)}
        state |= {"counts": self.counts, "newest_live_us": self.newest_live_us, "decoder": self._decoder.saved()}
        state["given"] = {pmu_id: spans.ranges for pmu_id, spans in self._trailing.given.items()}
        self._checkpoint.save(self.n_steps + 1, state, self._trailing.held, rows)
        self.n_steps += 1

    def _rejects_table(self, rejects: list[tuple[str, Reject]], messages: Sequence[Message]) -> pa.Table:
        """Rows of many messages stand at the place where their batch ends."""
        end = messages[-1].place if messages else ""
        rows = [asdict(reject) | {"path": self._topic.path + (place or end)} for place, reject in rejects]
        return pa.Table.from_pylist(rows, REJECTS.schema)

    def _tell(self, lost: list[Loss], rejects: list[tuple[str, Reject]], ignored: list[str]) -> None:
        """Every loss, and the first of each other kind of trouble."""
        for place, loss in lost:
            self._warn(f"{self._topic.path}{place}: {loss.reason} ({loss.example}). Get that time from an archive.")
        news = {
            reject.reason: f"{place}: {reject.reason} ({reject.example}). See `rejects`." for place, reject in rejects
        }
        if ignored:
            news["ignored"] = f': "{ignored[0]}" is not read. `streamed` lists all such names.'
        if failure := self._trailing.failure:
            news["failure"] = f": some frames are left to the night, as cleaning them failed ({failure!r}). Report it."
        for kind in news.keys() - self._told:
            if len(self._told) < _MOST_WARNINGS:
                self._told.add(kind)
                self._warn(self._topic.path + news[kind])
