"""Time the online cleaner beside one NumPy SVD a frame, and offline Page recovery. The data are simulated.

python scripts/benchmark_online.py
"""

import time
from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from threadpoolctl import threadpool_limits

from pmuclean.frames.arrays import Floats
from pmuclean.frames.block import Block
from pmuclean.frames.phasors import to_complex
from pmuclean.methods.online import OnlineCleaner
from pmuclean.methods.page import fill_page
from pmuclean.settings import Config
from pmuclean.simulate import Scenario, simulate
from pmuclean.simulate.damage import damage, parse_case

N_PHASORS, FPS, DURATION_S = 124, 60, 60
WARM_FRAMES = 60  # loading the compiled code and the first window are not timed


def recording(scenario: Scenario, channels: tuple[str, ...], case: str) -> tuple[Block, Block]:
    """The true Block, and a damaged one."""
    simulated = simulate(scenario)
    values = simulated.truth[:, :, [simulated.channels.index(name) for name in channels]]
    truth = Block.of(values, channels, scenario.fps)
    return truth, damage(truth, parse_case(case), np.random.default_rng(0)).block


def hankel_matrix(window: Floats) -> np.ndarray:
    phasors = to_complex(window[-10:, :, 0], window[-10:, :, 1])
    return sliding_window_view(phasors, 6, axis=0).reshape(5, -1).T.copy()


def page_matrix(window: Floats) -> np.ndarray:
    return window.reshape(6, 5, -1).transpose(1, 0, 2).reshape(5, -1)


def page_hankel_matrix(window: Floats) -> np.ndarray:
    return sliding_window_view(window, 5, axis=0).reshape(-1, 5).T.copy()


def time_online(
    truth: Block, damaged: Block, method: Literal["hankel", "page"], form: str, matrix: Callable[[Floats], np.ndarray]
) -> str:
    """Steps and SVDs alternate, so both meet the same load. The SVD alone is timed, not building its matrix."""
    cleaner = OnlineCleaner(N_PHASORS, truth.channels, FPS, method, {"page.online_matrix": form})
    steps, svds = [], []
    for frame, values in enumerate(damaged.values):
        started = time.thread_time()
        cleaner.step(values)
        steps.append(time.thread_time() - started)
        if frame >= WARM_FRAMES:
            same_size = matrix(truth.values[frame - 30 : frame])
            started = time.thread_time()
            np.linalg.svd(same_size, full_matrices=False)
            svds.append(time.thread_time() - started)
    median, p99 = np.percentile(steps[WARM_FRAMES:], [50, 99]) * 1000
    shape = " × ".join(map(str, same_size.shape))
    return (
        f"step: mean {np.mean(steps[WARM_FRAMES:]) * 1000:.3f} ms, median {median:.3f}, 99th percentile {p99:.3f}; "
        f"SVD of {shape}: mean {np.mean(svds) * 1000:.3f} ms"
    )


def time_offline() -> float:
    """Median CPU seconds to recover the Page paper's 54,000 frames of 4 PMUs × 3 channels, 30% of them lost."""
    _, block = recording(Scenario(n_pmus=4, duration_s=1800, bad=0), ("v_mag", "v_ang", "freq"), "M1=20+outage=12")
    wanted, config, seconds = np.isnan(block.values), Config(), []
    for _ in range(20):
        started = time.thread_time()
        fill_page(block, wanted, config)
        seconds.append(time.thread_time() - started)
    return float(np.median(seconds))


def main() -> None:
    scenario = Scenario(n_pmus=N_PHASORS, duration_s=DURATION_S, fps=FPS, n_events=2, bad=0)
    truth, damaged = recording(scenario, ("i_mag", "i_ang"), "M1=20+B1=8")
    print(f"{N_PHASORS} current phasors, 20% lost and 8% bad; CPU time; a frame lasts {1000 / FPS:.1f} ms")
    print(f"hankel             {time_online(truth, damaged, 'hankel', 'page', hankel_matrix)}")
    print(f"page               {time_online(truth, damaged, 'page', 'page', page_matrix)}")
    print(f"page, Hankel form  {time_online(truth, damaged, 'page', 'hankel', page_hankel_matrix)}")
    print(f"offline page on 54,000 × 12: {time_offline():.3f} s (its paper: 0.109 s on a Core i7-9750HF)")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
