"""Try the binary readers at a length that the tests cannot afford. Run it from the repository's root.

fuzz   damaged captures, C37.118 streams and COMTRADE records give frames or a clear error, in little time and memory
scale  the time and memory of reading a capture, and one of ten times its size
"""

import argparse
import random
import resource
import signal
import struct
import sys
import tempfile
import time
from binascii import crc_hqx
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from pmuclean.errors import PmucleanError
from pmuclean.readers import find_sources, read_bytes, read_source
from pmuclean.settings.input import InputSettings

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests.readers import wire
from tests.readers.test_binary import SOUND, cfg3_body
from tests.readers.test_captures import CAPTURES

CAP_S = 5
CAP_MB = 500
ODD_FIELDS = [
    b"\0\0\0\0",
    b"\xff\xff\xff\xff",
    b"\x7f\xff",
    b"\x80\0",
    b"-1",
    b"1e308",
    b"nan",
    b"99999999999",
    b",",
    b"\n",
]


class TooSlow(BaseException):
    pass


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def damaged(content: bytes, rng: random.Random) -> bytes:
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(min(len(content), rng.choice([200, 10**6])) + 1)  # headers matter most
        new = rng.choice([rng.randbytes(rng.randint(0, 4)), rng.choice(ODD_FIELDS)])
        content = content[:at] + new + content[at + rng.choice([len(new), len(new), rng.randint(0, 30)]) :]
    return content[: rng.randrange(len(content) + 1)] if rng.random() < 0.1 else content


def damaged_with_right_checksums(rng: random.Random) -> bytes:
    cfg3 = [wire.frame(5, b"\0\0" + cfg3_body()), wire.frame(0, struct.pack(">H8f", *range(9)))]
    frames = rng.choice([[wire.FLOAT_CFG, *wire.stream(20)], cfg3])
    index = rng.choice([0, rng.randrange(len(frames))])
    rest = damaged(frames[index][4:-2], rng)
    head = frames[index][:2] + (len(rest) + 6).to_bytes(2) + rest
    frames[index] = head + crc_hqx(head, 0xFFFF).to_bytes(2)
    return b"".join(frames)


def outcome(content: bytes, name: str) -> str:
    signal.alarm(CAP_S)
    try:
        list(read_bytes(content, name, InputSettings()))
    except PmucleanError as error:
        return f"FAULT: {error.__cause__!r:.80}" if error.__cause__ else "refused"
    except TooSlow:
        return "FAULT: too slow"
    finally:
        signal.alarm(0)
    return "frames"


def fuzz(n_files: int) -> None:
    def stop(*_: object) -> None:
        raise TooSlow

    signal.signal(signal.SIGALRM, stop)
    sound = {
        ".pcap": [*CAPTURES.values()],
        ".bin": [SOUND["a.bin"]],
        ".pdat": [SOUND["a.pdat"]],
        ".cff": [SOUND["a.cff"], SOUND["b.cff"]],
    }
    counts: Counter[tuple[str, str]] = Counter()
    for seed in range(n_files):
        rng = random.Random(seed)
        suffix = rng.choice([*sound, ".c37"])
        content = damaged(rng.choice(sound[suffix]), rng) if suffix in sound else damaged_with_right_checksums(rng)
        result = outcome(content, f"a{suffix}")
        if result.startswith("FAULT") and not counts[suffix, result]:
            print(f"seed {seed}: {result}")
        counts[suffix, result] += 1
        if peak_mb() > CAP_MB:
            sys.exit(f"seed {seed}: {peak_mb():.0f} MB")
    for (suffix, result), count in sorted(counts.items()):
        print(f"{suffix:6} {result:10} {count:7,}")
    print(f"peak {peak_mb():.0f} MB")
    sys.exit(any(result.startswith("FAULT") for _, result in counts))


def write_capture(path: Path, n_frames: int) -> None:
    """One TCP connection, in full Ethernet packets."""
    n_sent = 0
    with path.open("wb") as file:
        for start in range(0, n_frames, 10_000):
            frames = [wire.frame(0, struct.pack(">H4f", 0, n, 0.5, 60.01, 0), n) for n in range(start, start + 10_000)]
            frames = frames if start else [wire.FLOAT_CFG, *frames]
            file.write(wire.pcap(wire.segments(frames, 1_460, first=n_sent))[24 * bool(start) :])
            n_sent += sum(map(len, frames))


def read_capture(path: Path) -> tuple[int, float, float]:
    began = time.process_time()
    n_frames = sum(len(chunk.frames) for chunk in read_source(find_sources([str(path)])[0], InputSettings()))
    return n_frames, time.process_time() - began, peak_mb()


def scale(n_frames: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "a.pcap")
        for size in (n_frames, 10 * n_frames):
            write_capture(path, size)
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                n_read, seconds, peak = fresh.submit(read_capture, path).result()
            print(f"{path.stat().st_size / 1e6:.0f} MB, {n_read:,} frames: {seconds:.1f} core-seconds, {peak:.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("check", choices=["fuzz", "scale"])
    parser.add_argument("size", nargs="?", type=int, help="files to fuzz, or frames in the smaller capture")
    args = parser.parse_args()
    if args.check == "fuzz":
        fuzz(args.size or 10_000)
    else:
        scale(args.size or 1_500_000)
