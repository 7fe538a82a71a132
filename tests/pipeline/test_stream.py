"""The stream against a real broker."""

import json
import random
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

import pmuclean
from pmuclean.lake.bookkeeping import REJECTS
from pmuclean.lake.conditions import NO_ROW
from pmuclean.settings import Config
from pmuclean.simulate import Scenario, simulate
from pmuclean.stages.pipeline import Pipeline
from pmuclean.stages.streamed import drop_final
from pmuclean.stream.progress import progress_of_streams
from pmuclean.stream.replay import as_messages
from tests.pipeline.lakes import assert_same, cli, delta, held, table, write
from tests.pipeline.processes import ROOT, command, kill_tree, own_env, wait_for
from tests.servers import Server, free_port

QUICK = ["--set", "stream.interval_s=0.5", "--set", "stream.ingest_interval_s=1"]


@pytest.fixture
def broker(tmp_path):
    with Server("kafka", tmp_path / "kafka") as server:
        yield server


def topic_at(broker):
    return ["--kafka", broker.address, "--topic", "pmu"]


def produce(broker, messages, **options):
    producer = Producer({"bootstrap.servers": broker.address, "enable.idempotence": True, "log_level": 0})
    for key, body in messages:
        producer.produce("pmu", body, key, **options)
    assert producer.flush(120) == 0


def messages_of(rows):
    return [(key, body) for _, key, body in as_messages(pa.Table.from_pandas(rows, preserve_index=False))]


def n_read(lake):
    return progress_of_streams(lake).get("pmu", {}).get("messages", 0)


def n_ingested(lake):
    return table(lake, "streamed")["rows_in"].sum() if Path(lake, "streamed/_delta_log").is_dir() else 0


@contextmanager
def streaming(broker, lake, *options):
    process = subprocess.Popen(command("stream", *topic_at(broker), "--lake", lake, *QUICK, *options), env=own_env())
    try:
        yield process
    finally:
        if process.poll() is None:
            kill_tree(process.pid)
        process.wait()


def test_a_replayed_file_gives_the_files_tables(spark, broker, rows, source, lake, tmp_path, capsys):
    own = tmp_path / "a lake's ${name} `100%`"
    produce(broker, [(None, b"no frame")], partition=1)
    assert cli("replay", source, *topic_at(broker), "--speed", "inf") == 0
    assert cli("stream", *topic_at(broker), "--lake", own, "--until-idle", 0, *QUICK) == 0

    assert table(own, "ingested")["n_rows"].sum() == len(rows) - 2
    rejects = table(own, "rejects")
    assert rejects["n_rows"].sum() == 3
    assert rejects.query("example == 'no frame'")["path"].tolist() == ["kafka:pmu/1@0"]
    live, cleaned = table(own, "cleaned_live"), table(lake, "cleaned")
    assert live.columns.tolist() == cleaned.columns.tolist()
    pd.testing.assert_frame_equal(live[["ts", "pmu_id", "date"]], cleaned[["ts", "pmu_id", "date"]])
    capsys.readouterr()
    assert cli("status", "--lake", own) == 0
    assert "lag 0 messages; cleaned_live" in capsys.readouterr().out

    assert cli("clean", "--lake", own) == 0
    assert_same(own, lake)
    assert table(own, "files")[["path", "rows_in", "rows_rejected"]].values.tolist() == [
        ["kafka:pmu", len(rows) + 1, 3]
    ]
    with Pipeline(held(own), Config(), print) as pipeline:
        assert not pipeline.ingest([]).counts
        drop_final(pipeline.lake, pipeline.journal, Config())
    assert table(own, "cleaned_live").empty


@pytest.mark.cluster
def test_kills_a_restart_of_the_broker_repeats_and_disorder_change_nothing(spark, broker, tmp_path):
    rows = simulate(Scenario(n_pmus=6, duration_s=200, n_events=1)).frames()
    rows = pd.concat([rows, rows.sample(frac=0.05, random_state=0)]).sort_values("ts", ignore_index=True)
    rng = random.Random(0)
    late = [rng.uniform(0, 200) if rng.random() < 0.99 else rng.uniform(0, 20_000) for _ in range(len(rows))]
    sent = [message for _, message in sorted(zip(rows.index + late, messages_of(rows), strict=True))]
    parts = [sent[start : start + 500] for start in range(0, len(sent), 500)]
    own = tmp_path / "streamed"

    def feed(process, n_parts):
        """Go on sending after the stream has shown that it runs, so that a kill finds it at work."""
        before = n_read(own)
        produce(broker, parts.pop(0))
        wait_for(lambda: n_read(own) > before, process)
        for _ in range(n_parts):
            produce(broker, parts.pop(0))
            time.sleep(rng.uniform(0, 0.6))

    for _ in range(3):
        with streaming(broker, own) as process:
            feed(process, 12)
    with streaming(broker, own) as process:
        feed(process, 5)
        broker.kill()
        wait_for(lambda: progress_of_streams(own)["pmu"]["lag_messages"] is None, process)
        broker.start()
        feed(process, 5)
        assert cli("clean", "--lake", own) == 0
        feed(process, 5)
        assert cli("maintain", "--lake", own, "--retain-hours", 0) == 0
        feed(process, len(parts) - 1)
        wait_for(lambda: n_read(own) == len(sent), process)
        process.send_signal(signal.SIGTERM)
        assert process.wait(120) == 0

    assert table(own, "ingested")["n_rows"].sum() == len(sent)
    live = table(own, "cleaned_live")
    assert not live.duplicated(["ts", "pmu_id"]).any()
    assert live["ts"].max().round("ms") == rows["ts"].max()
    assert cli("clean", "--lake", own) == 0
    assert cli("clean", write(rows, tmp_path / "rows.parquet"), "--lake", tmp_path / "filed") == 0
    assert_same(own, tmp_path / "filed")


@pytest.mark.cluster
def test_lost_offsets_are_reported_and_small_files_are_merged(spark, broker, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("pmuclean.stages.commits._MOST_SMALL_FILES", 2)
    sent, own = messages_of(simulate(Scenario(n_pmus=2, duration_s=60, lost=0)).frames()), tmp_path / "lake"
    words = ["stream", *topic_at(broker), "--lake", own, "--until-idle", 0, *QUICK]
    produce(broker, sent[:1000], partition=0)
    assert cli(*words) == 0
    produce(broker, sent[1000:], partition=0)
    admin = AdminClient({"bootstrap.servers": broker.address})
    [deleted] = admin.delete_records([TopicPartition("pmu", 0, 1700)]).values()
    deleted.result()
    assert cli(*words) == 0

    assert "offsets 1000 to 1699" in capsys.readouterr().err
    assert table(own, "rejects")[["path", "n_rows"]].values.tolist() == [["kafka:pmu/0@1000", 700]]
    assert table(own, "ingested")["n_rows"].sum() == len(sent) - 700
    assert cli("status", "--lake", own, "--json") == 0
    assert json.loads(capsys.readouterr().out)["streams"]["pmu"]["lost_offsets"] == 700
    assert len(delta(own, "cleaned_live").file_uris()) == len(delta(own, "ingested").file_uris()) == 1
    assert not table(own, "cleaned_live").duplicated(["ts", "pmu_id"]).any()
    assert cli("clean", "--lake", own) == cli("verify", "--lake", own) == 0
    assert table(own, "pmus")[["n_kept", "n_duplicate"]].sum().sum() == len(sent) - 700


@pytest.mark.cluster
def test_no_message_is_skipped_or_doubled_if_sparks_offsets_go_or_the_topic_is_new(spark, broker, tmp_path, capsys):
    sent, own = messages_of(simulate(Scenario(n_pmus=2, duration_s=40, lost=0)).frames()), tmp_path / "lake"
    words = ["stream", *topic_at(broker), "--lake", own, "--until-idle", 0, *QUICK]
    for part in (sent[:300], sent[300:600]):
        produce(broker, part, partition=0)
        assert cli(*words) == 0
        shutil.rmtree(own / "_stream/pmu/spark", ignore_errors=True)  # where format 1 had them
    admin = AdminClient({"bootstrap.servers": broker.address})
    admin.delete_topics(["pmu"])["pmu"].result()
    admin.create_topics([NewTopic("pmu", 1)])["pmu"].result()
    writer = Producer({"bootstrap.servers": broker.address, "transactional.id": "one", "log_level": 0})
    writer.init_transactions(60)
    for part, end in ((sent[600:], writer.commit_transaction), (sent[:50], writer.abort_transaction)):
        writer.begin_transaction()
        for key, body in part:
            writer.produce("pmu", body, key)
        writer.flush(60)
        end(60)
    assert cli(*words) == 0
    assert "made anew" in capsys.readouterr().err
    assert table(own, "ingested")["n_rows"].sum() == len(sent)


@pytest.mark.cluster
def test_a_lake_at_a_uri(spark, broker, mounted, tmp_path, monkeypatch):
    monkeypatch.setattr("pmuclean.stages.commits._MOST_SMALL_FILES", 2)
    rows = simulate(Scenario(n_pmus=2, duration_s=40)).frames()
    for part in (rows[:1200], rows[1200:].assign(v_mag_a=1.0)):
        produce(broker, messages_of(part))
        assert cli("stream", *topic_at(broker), "--lake", f"{mounted}/lake", "--until-idle", 0, *QUICK) == 0
    assert table(tmp_path / "lake", "ingested")["n_rows"].sum() == len(rows)
    live = table(tmp_path / "lake", "cleaned_live")
    assert live[["ts", "pmu_id"]].equals(pmuclean.clean(rows)[["ts", "pmu_id"]].astype(live.dtypes[["ts", "pmu_id"]]))
    assert live["v_mag_a"].notna().any()


@pytest.mark.cluster
def test_sasl_through_spark_submit_and_no_secret_is_written(spark, tmp_path):
    secret, port, controller, own = "tr0ub4dor-horse", free_port(), free_port(), tmp_path / "lake"
    module = "org.apache.kafka.common.security.plain.PlainLoginModule required"
    broker = Server("kafka", tmp_path / "kafka")
    broker.folder.mkdir()
    (broker.folder / "extra.properties").write_text(
        f"listeners=PLAINTEXT://{broker.address},CONTROLLER://127.0.0.1:{controller},SASL_PLAINTEXT://127.0.0.1:{port}\n"
        f"advertised.listeners=PLAINTEXT://{broker.address},SASL_PLAINTEXT://127.0.0.1:{port}\n"
        f"controller.quorum.voters=1@127.0.0.1:{controller}\nsasl.enabled.mechanisms=PLAIN\n"
        f'listener.name.sasl_plaintext.plain.sasl.jaas.config={module} user_pmu="{secret}";\n'
    )

    def options(login):
        (tmp_path / "stream.toml").write_text(
            '[stream.kafka]\nsecurity.protocol = "SASL_PLAINTEXT"\nsasl.mechanism = "PLAIN"\n'
            f"sasl.jaas.config = '{module} username=\"pmu\" {login};'\n"
        )
        return ["--kafka", f"127.0.0.1:{port}", "--topic", "pmu", "--config", tmp_path / "stream.toml"]

    def run(words):
        done = subprocess.run(list(map(str, words)), env=own_env(), capture_output=True, text=True, timeout=600)
        assert "tr0ub4dor" not in done.stdout + done.stderr
        return done

    rows, right = simulate(Scenario(n_pmus=2, duration_s=20)).frames(), f'password="{secret}"'
    source = write(rows, tmp_path / "rows.parquet")
    with broker:
        assert run(command("replay", source, "--speed", "inf", *options(right))).returncode == 0
        for login, said in ((f'password="{secret}!"', "Authentication failed"), (f"password {secret}", "cannot read")):
            refused = run(command("stream", "--lake", own, "--until-idle", 0, *options(login)))
            assert refused.returncode == 1 and said in refused.stderr and "Traceback" not in refused.stderr
        submit = [Path(sys.executable).with_name("spark-submit"), "--master", "local[2]", ROOT / "jobs/stream.py"]
        done = run([*submit, "--lake", own, "--until-idle", 0, "--verbose", *options(right)])
        assert done.returncode == 0, done.stderr[-3000:]
    assert cli("run", "--lake", own, "--config", tmp_path / "stream.toml") == 0
    assert table(own, "ingested")["n_rows"].sum() == len(rows)
    assert secret not in table(own, "runs").to_json()
    assert not [file for file in own.rglob("*") if file.is_file() and secret.encode() in file.read_bytes()]


def test_rows_after_an_empty_chunk_reach_a_lake_at_a_uri(spark, mounted, tmp_path):
    rows = pa.Table.from_pylist([{"path": "kafka:pmu", "n_rows": 1}], REJECTS.schema)
    held(f"{mounted}/lake").replace(REJECTS, pa.concat_tables([rows, rows[:0], rows]), NO_ROW, ("writer", 1))
    assert len(table(tmp_path / "lake", "rejects")) == 2
    assert delta(f"{mounted}/lake", "rejects").transaction_version("writer") == 1
