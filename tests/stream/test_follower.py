"""A step counts whole or not at all; losses are told; secrets are not."""

import json
from pathlib import Path

import pytest

from pmuclean.cli import main
from pmuclean.config import load, resolve
from pmuclean.errors import PmucleanError
from pmuclean.frames.spans import Spans
from pmuclean.lake.bookkeeping import REJECTS
from pmuclean.lake.cleaning import INGESTED
from pmuclean.lake.stream import CLEANED_LIVE
from pmuclean.simulate import Scenario, simulate
from pmuclean.stream.checkpoint import Checkpoint
from pmuclean.stream.entries import untaken
from pmuclean.stream.follower import Follower
from pmuclean.stream.messages import Message
from pmuclean.stream.offsets import ANEW, DELETED, Bounds, Holdings, Offsets
from pmuclean.stream.replay import as_messages, producer_options
from pmuclean.stream.topics import Topic, redacted

PLAIN = resolve({"detect.method": "rules", "fill.method": "line"})
FRAMES = simulate(Scenario(n_pmus=2, duration_s=12, lost=0, bad=0, repeated=0)).table()
MESSAGES = [Message(0, offset, key, body) for offset, (_, key, body) in enumerate(as_messages(FRAMES))]
BOUNDS = Holdings("a", {0: Bounds(0, len(MESSAGES))})


def follower(lake):
    return Follower(Topic("localhost:9092", "pmu"), Checkpoint(lake, "pmu"), PLAIN, BOUNDS, print)


def outbox(lake, table):
    checkpoint = Checkpoint(lake, "pmu")
    return checkpoint.rows(checkpoint.waiting(table)).to_pandas()


@pytest.mark.parametrize("n_writes", range(5))
def test_a_kill_at_any_write_loses_and_repeats_nothing(n_writes, tmp_path, monkeypatch):
    batches = [MESSAGES[:240], MESSAGES[240:480], MESSAGES[480:]]
    first, write, done = follower(tmp_path), Checkpoint._write, []
    first.step(batches[0], BOUNDS, Spans(), 4)

    def dying(*arguments):
        if len(done) < n_writes:
            done.append(write(*arguments))
        if len(done) == n_writes:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoint, "_write", dying)
        first.step(batches[1], BOUNDS, Spans(), 8)
    second = follower(tmp_path)
    for number in (1, 2):
        second.step(batches[number], BOUNDS, Spans(), 1_000 + number)
    second.step(None, Holdings("", {}), Spans(), 1_010)

    assert second.id == first.id
    for table in (INGESTED, CLEANED_LIVE):
        rows = outbox(tmp_path, table).sort_values(["ts", "pmu_id"])
        assert rows["freq"].tolist() == FRAMES["freq"].to_pylist()
    assert untaken(tmp_path).seconds in (12, 13)


def test_frames_of_a_sealed_day_are_rejected(tmp_path):
    follower(tmp_path).step(MESSAGES, BOUNDS, Spans([(0, 2**31)]), 0)
    assert outbox(tmp_path, REJECTS).groupby("reason")["n_rows"].sum().to_dict() == {"on a sealed day": len(MESSAGES)}


def test_a_damaged_checkpoint_names_its_cure(tmp_path):
    follower(tmp_path)
    next((tmp_path / "_stream/pmu/state").iterdir()).write_bytes(b"PK")
    with pytest.raises(PmucleanError, match="Delete this folder"):
        follower(tmp_path)


@pytest.mark.parametrize(
    ("offsets", "bounds", "found", "then"),
    [
        ([10, 11], Bounds(0, 20), [], 12),
        ([12, 15], Bounds(0, 20), [], 16),  # the gaps that transactions leave
        ([10, 11], Bounds(12, 20), [], 12),  # deleted, but only after they were read
        ([15, 16], Bounds(15, 20), [(DELETED, 5)], 17),
        ([], Bounds(20, 20), [(DELETED, 10)], 20),
        ([8, 9], Bounds(0, 20), [], 10),  # read before
        ([], Bounds(0, 4), [(ANEW, 0)], 0),
    ],
)
def test_losses(offsets, bounds, found, then):
    known = Offsets("a", {0: 10})
    lost = known.follow(Holdings("a", {0: bounds}))
    new, deleted = known.take([Message(0, offset, None, None) for offset in offsets], {0: bounds})
    assert ([(reject.reason, reject.n_rows) for _, reject in lost + deleted], known.expected) == (found, {0: then})
    assert [message.offset for message in new] == [offset for offset in offsets if offset >= 10]


def test_another_topic_of_the_same_name_is_read_from_its_start(tmp_path):
    follower(tmp_path).step(MESSAGES[:100], BOUNDS, Spans(), 0)
    follower(tmp_path).step(MESSAGES, BOUNDS._replace(identity="b"), Spans(), 1)
    assert len(outbox(tmp_path, INGESTED)) == 100 + len(MESSAGES)
    assert outbox(tmp_path, REJECTS)["reason"].tolist() == [ANEW]


def test_rows_reach_the_disk_before_the_state_that_counts_them(tmp_path, monkeypatch):
    own, synced = follower(tmp_path), []
    monkeypatch.setattr("os.fsync", lambda descriptor: synced.append(Path(f"/proc/self/fd/{descriptor}").readlink()))
    own.step(MESSAGES, BOUNDS, Spans(), 0)
    folders = [path.name for path in synced if path.is_dir()]
    assert folders.index("ingested") < folders.index("state")


def test_options_pass_through_and_secrets_do_not():
    jaas = 'org.Module required username="pmu" password="hunter2 x";'
    config = load(
        None, ["stream.kafka.security.protocol=SASL_SSL", f"stream.kafka.sasl.jaas.config={json.dumps(jaas)}"]
    )
    assert config.stream.kafka == {"security.protocol": "SASL_SSL", "sasl.jaas.config": jaas}
    assert producer_options(config.stream)["sasl.password"] == "hunter2 x"
    assert "hunter2" not in config.model_dump_json() + repr(config)
    assert redacted("SASL_SSL: no value for key 'hunter2'", config.stream.kafka) == "SASL_SSL: no value for key '…'"
    with pytest.raises(PmucleanError) as refusal:
        load(None, ["stream.kafka=hunter2"])
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("kafka", "topic"), [("localhost", "pmu"), ("localhost:9092", ".."), ("localhost:9092", "a/b")]
)
def test_what_is_no_broker_or_topic_is_refused(kafka, topic, tmp_path, capsys):
    assert main(["stream", "--kafka", kafka, "--topic", topic, "--lake", str(tmp_path / "lake")]) == 1
    assert "pmuclean: --" in capsys.readouterr().err and not (tmp_path / "lake").exists()
