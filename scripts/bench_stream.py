"""Replay simulated PMUs in real time through a broker, and time each frame from its sending to `cleaned_live`.

A fleet is kept up with if 95% of its frames are there within 15 s. A frame that never gets there counts as late.
"""

import argparse
import json
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
from confluent_kafka.admin import AdminClient, NewTopic

from pmuclean.settings.stream import StreamSettings
from pmuclean.simulate import Scenario
from pmuclean.simulate.recording import parts
from pmuclean.stream.progress import progress_of_streams
from pmuclean.stream.replay import send
from pmuclean.stream.topics import Topic

IN_TIME_S, IN_TIME_SHARE = 15, 0.95
WARM_UP_S = 20  # of a run under 5 minutes, which are not counted
FPS = 30


@contextmanager
def running(*words: object) -> Iterator[psutil.Popen]:
    process = psutil.Popen(list(map(str, words)), stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
    try:
        yield process
    finally:
        if process.poll() is None:
            process.send_signal(signal.SIGTERM)
        process.wait()


def resident_gb(process: psutil.Popen) -> float:
    with suppress(psutil.Error):
        children = [one for one in process.children(recursive=True) if one.name().startswith(("java", "python"))]
        return float(sum(one.memory_info().rss for one in [process, *children]) / 1e9)
    return np.nan


def commits(table: Path) -> Iterator[tuple[float, np.ndarray]]:
    """When each commit of new rows was made, and their stamps, both in seconds since 1970."""
    for commit in sorted(table.glob("_delta_log/*.json")):
        for action in map(json.loads, commit.read_text().splitlines()):
            if (added := action.get("add")) and added["dataChange"]:
                ts = pq.ParquetFile(table / added["path"]).read(["ts"])["ts"]
                yield commit.stat().st_mtime, ts.cast(pa.int64()).to_numpy() / 1e6


def trial(address: str, work: Path, n_pmus: int, minutes: float, options: list[str]) -> bool:
    topic, lake = Topic(address, f"pmus{n_pmus}"), work / f"lake{n_pmus}"
    admin = AdminClient({"bootstrap.servers": address, "log_level": 0})
    admin.create_topics([NewTopic(topic.name, 2)])[topic.name].result()
    scenario = Scenario(n_pmus, minutes * 60, FPS, n_events=round(minutes / 5))
    tables = [part.table() for part in parts(scenario)]
    began_s, memory, ended = [], [], threading.Event()

    def frames() -> Iterator[pa.Table]:
        began_s.append(time.time())
        yield from (table[row : row + 2_000] for table in tables for row in range(0, len(table), 2_000))

    words = ["stream", "--kafka", address, "--topic", topic.name, "--lake", lake, *options]
    with running(sys.executable, "-m", "pmuclean", *words) as process:

        def watch() -> None:
            while not ended.wait(5):
                memory.append(resident_gb(process))

        while not progress_of_streams(lake):
            if process.poll() is not None:
                sys.exit("The stream did not start.")
            time.sleep(0.5)
        threading.Thread(target=watch, daemon=True).start()
        cpu_s, load = sum(process.cpu_times()[:2]), psutil.cpu_percent()
        send(topic, frames(), 1, StreamSettings())
        cpu_s, load = sum(process.cpu_times()[:2]) - cpu_s, psutil.cpu_percent()
        ended.set()
        time.sleep(IN_TIME_S)

    first_s, skipped_s = scenario.start.timestamp(), WARM_UP_S if minutes < 5 else 0
    found = [(at_s - began_s[0], ts - first_s) for at_s, ts in commits(lake / "cleaned_live")]
    delays = np.concatenate([at_s - sent_s[sent_s >= skipped_s] for at_s, sent_s in found] or [np.zeros(0)])
    n_frames = round(n_pmus * FPS * (minutes * 60 - skipped_s))
    delays = np.append(delays, np.full(n_frames - len(delays), np.inf))
    share, (median, high) = np.mean(delays <= IN_TIME_S), np.percentile(delays, [50, 95], method="lower")
    print(f"{n_pmus} PMUs, {minutes:g} min: {share:.1%} within {IN_TIME_S} s; median {median:.1f} s, 95% {high:.1f} s")
    quarters = ", ".join(f"{np.nanmean(quarter):.2f}" for quarter in np.array_split(memory, 4))
    print(f"  GB resident in each quarter: {quarters}")
    print(f"  the stream's Python took {cpu_s / minutes / 60:.2f} cores; the machine was {load:.0f}% busy", flush=True)
    return bool(share >= IN_TIME_SHARE)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pmus", type=int, nargs="+", default=[41], help="each in turn, until one is too many")
    parser.add_argument("--minutes", type=float, default=20, help="at most 55: the table keeps an hour of its history")
    args, options = parser.parse_known_args()
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    servers = Path(__file__).with_name("servers.sh")
    with tempfile.TemporaryDirectory() as work, running(servers, "kafka", port, Path(work, "kafka")):
        largest = None
        for n_pmus in args.pmus:
            if not trial(f"127.0.0.1:{port}", Path(work), n_pmus, args.minutes, options):
                break
            largest = n_pmus
        if len(args.pmus) > 1:
            print(f"largest fleet kept up with: {largest}")


if __name__ == "__main__":
    main()
