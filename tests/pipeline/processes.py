"""Run the product in processes of its own, and kill them."""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]


def command(*words):
    return [sys.executable, "-m", "pmuclean", *map(str, words)]


def own_env(**variables):
    """The environment without this process's Spark, and with this Python first."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("PYSPARK_")}
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return inherited | {"PATH": path, "SPARK_LOCAL_IP": "127.0.0.1"} | variables


def wait_for(condition, process, pause_s=0.05):
    deadline = time.monotonic() + 600
    while not condition():
        assert process.poll() is None, "the process ended first"
        assert time.monotonic() < deadline
        time.sleep(pause_s)


def kill_tree(pid):
    root = psutil.Process(pid)
    for process in [root, *root.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            process.kill()
