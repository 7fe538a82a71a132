"""Time whole pmuclean processes on simulated archives with 5% of frames lost and 1% of values bad.

speed   41 PMUs for 4 hours, beside Spark copying the same files into one Delta table
small   4 PMUs for 6 minutes, beside the same copy; into a lake, and into a file
uri     41 PMUs for 4 hours into a new lake below --uri, beside a lake in a folder
cores   41 PMUs for 4 hours on one core, and on two
growth  41 PMUs for 0.5, 2.5 and 5 hours: is a later hour dearer, and does memory grow?
wide    400 PMUs for 10 minutes, beside as many values from 41 PMUs
night   one hour added to a lake that holds an hour on each of ten days, beside that hour in an empty lake
stream  41 PMUs through a broker for 20 minutes, then ever more for 2 minutes each: how late is `cleaned_live`?
"""

import argparse
import contextlib
import shutil
import subprocess
import sys
import tempfile
import time
import uuid
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import psutil

from pmuclean.simulate import Scenario
from pmuclean.simulate.archive import write_archive
from pmuclean.storage.systems import locate

FPS = 30
CHANNELS = 6


@dataclass(frozen=True)
class Cost:
    seconds: float
    core_seconds: float
    peak_gb: float  # resident memory of the driver, the JVM and the Python workers together

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.core_seconds:.0f} core-seconds, peak {self.peak_gb:.2f} GB"


def measure(*arguments: object) -> Cost:
    began, peak = time.monotonic(), 0
    cpu_s: dict[int, float] = {}
    process = psutil.Popen([sys.executable, *map(str, arguments)], stdin=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            # Until a command that Hadoop spawns has started, it shares the JVM's memory, which would count twice.
            children = [one for one in process.children(recursive=True) if one.name().startswith(("java", "python"))]
            peak = max(peak, sum(one.memory_info().rss for one in [process, *children]))
            cpu_s |= {one.pid: sum(one.cpu_times()[:2]) for one in [process, *children]}
        time.sleep(0.25)
    if process.returncode:
        sys.exit(f"failed: {arguments}")
    return Cost(time.monotonic() - began, sum(cpu_s.values()), peak / 1e9)


def archive(work: Path, n_pmus: int, minutes: float, day: int = 0) -> Path:
    """Generated once per work folder."""
    folder = work / f"{n_pmus}pmus-{minutes:g}min-day{day}"
    if not (folder / "events.csv").exists():
        start = Scenario.start + timedelta(days=day)
        scenario = Scenario(n_pmus, minutes * 60, FPS, start=start, n_events=round(minutes / 15), seed=day)
        write_archive(scenario, folder, with_truth=False)
    return folder / "raw"


def clean(work: Path, *inputs: Path, fresh: bool = True) -> Cost:
    if fresh:
        shutil.rmtree(work / "lake", ignore_errors=True)
    return measure("-m", "pmuclean", "clean", *inputs, "--lake", work / "lake")


def floor(work: Path, raw: Path) -> Cost:
    """After a short run that fetches the jars and compiles the kernels, if that is still to do."""
    clean(work, archive(work, 4, 6))
    shutil.rmtree(work / "copy", ignore_errors=True)
    return measure(Path(__file__).with_name("bench_floor.py"), raw, work / "copy")


def compare(name: str, base: Cost, others: dict[str, Cost]) -> None:
    print(f"{name}: {base}")
    for other, cost in others.items():
        print(f"{other}: {cost}, ratio {cost.seconds / base.seconds:.2f}")


def speed(work: Path, args: argparse.Namespace) -> None:
    raw = archive(work, args.pmus, 240)
    compare("floor", floor(work, raw), {"ingest to fill": clean(work, raw)})
    sizes = {table.name: sum(f.stat().st_size for f in table.rglob("*.*")) for table in (work / "lake").iterdir()}
    sizes = {name: size / (args.pmus * 240 * 60 * FPS) for name, size in sorted(sizes.items())}
    large = ", ".join(f"{name} {size:.1f}" for name, size in sizes.items() if size > 0.5)
    print(f"bytes a frame: {sum(sizes.values()):.1f} ({large})")


def small(work: Path, args: argparse.Namespace) -> None:
    raw = archive(work, 4, 6)
    copy, to_lake = floor(work, raw), clean(work, raw)
    (out := work / "cleaned.parquet").unlink(missing_ok=True)
    compare("floor", copy, {"--lake": to_lake, "--out": measure("-m", "pmuclean", "clean", raw, "--out", out)})


def uri(work: Path, args: argparse.Namespace) -> None:
    raw, lake = archive(work, args.pmus, 240), f"{args.uri}/bench-{uuid.uuid4()}"
    measure("-m", "pmuclean", "clean", archive(work, 4, 6), "--lake", f"{lake}/first")
    compare("folder", clean(work, raw), {args.uri: measure("-m", "pmuclean", "clean", raw, "--lake", f"{lake}/timed")})
    system, path = locate(lake)
    system.delete_dir(path)


def cores(work: Path, args: argparse.Namespace) -> None:
    raw, own, costs = archive(work, args.pmus, 240), psutil.Process(), {}
    usable = own.cpu_affinity()
    clean(work, archive(work, 4, 6))
    for n_cores in (1, 2):
        own.cpu_affinity(usable[:n_cores])  # which the JVM and the workers inherit
        costs[n_cores] = clean(work, raw)
    compare("two cores", costs[2], {"one core": costs[1]})


def growth(work: Path, args: argparse.Namespace) -> None:
    files = sorted(archive(work, args.pmus, 300).iterdir())
    short, middle, long = (clean(work, *files[: round(len(files) * hours / 5)]) for hours in (0.5, 2.5, 5))
    earlier, later = (middle.seconds - short.seconds) / 2, (long.seconds - middle.seconds) / 2.5
    print(f"0.5 h: {short}\n2.5 h: {middle}\n5 h: {long}")
    print(f"an added hour: {earlier:.1f} s earlier, {later:.1f} s later, ratio {later / earlier:.2f}")
    print(f"memory ratio: {long.peak_gb / short.peak_gb:.2f}")


def wide(work: Path, args: argparse.Namespace) -> None:
    costs = []
    for fleet, minutes in ((args.pmus, round(4000 / args.pmus / 5) * 5), (400, 10)):
        cost = clean(work, archive(work, fleet, minutes))
        costs.append(cost.seconds / (fleet * minutes * 60 * FPS * CHANNELS))
        print(f"{fleet} PMUs, {minutes} min: {cost}, {costs[-1] * 1e6:.2f} µs a value")
    print(f"ratio: {costs[1] / costs[0]:.2f}")


def night(work: Path, args: argparse.Namespace) -> None:
    *history, tonight = (archive(work, args.pmus, 60, day) for day in range(11))
    empty = clean(work, tonight)
    clean(work, *history)
    full = clean(work, *history, tonight, fresh=False)
    print(f"empty lake: {empty}\nten days: {full}\nratio: {full.seconds / empty.seconds:.2f}")


def stream(work: Path, args: argparse.Namespace) -> None:
    script = Path(__file__).with_name("bench_stream.py")
    subprocess.run([sys.executable, script, "--pmus", str(args.pmus), "--minutes", "20"], check=True)
    subprocess.run([sys.executable, script, "--pmus", "150", "225", "300", "450", "600", "--minutes", "2"], check=True)


if __name__ == "__main__":
    benchmarks = {one.__name__: one for one in (speed, small, uri, cores, growth, wide, night, stream)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("benchmark", nargs="?", choices=benchmarks, default="speed")
    parser.add_argument("--work", type=Path, help="keep the generated archives here for the next time")
    parser.add_argument("--pmus", type=int, default=41, help="in the place of 41")
    parser.add_argument("--uri", help="for `uri`: a place that Spark can write, such as hdfs://127.0.0.1:9000")
    args = parser.parse_args()
    if args.benchmark == "uri" and not args.uri:
        parser.error("`uri` needs --uri")
    with tempfile.TemporaryDirectory() as scratch:
        benchmarks[args.benchmark](args.work or Path(scratch), args)
