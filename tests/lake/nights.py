"""Recordings that meet at their ends, and what can befall a lake."""

import json
import shutil
from datetime import UTC, datetime, timedelta

import pandas as pd

from pmuclean.simulate import Scenario, simulate
from tests.pipeline.lakes import cli, delta, write

__all__ = ["write"]

QUICK = ["--set", "detect.method=rules", "--set", "fill.method=line"]
START = datetime(2024, 3, 1, 23, 48, tzinfo=UTC)
DAYS = ["2024-03-01", "2024-03-02"]

_ROWS = simulate(Scenario(n_pmus=2, duration_s=1800, fps=2, start=START, n_events=0, repeated=0)).frames()
_ROWS.loc[_ROWS.index[7::53], "freq"] = 0  # so that every Block has verdicts
_ENDS = [START, START + timedelta(minutes=12), START + timedelta(minutes=20, seconds=10), START + timedelta(hours=1)]
# The first ends at midnight, and the second within the 30 s of a packed row.
NIGHTS = [_ROWS[(_ROWS["ts"] >= _ENDS[k]) & (_ROWS["ts"] < _ENDS[k + 1])] for k in range(3)]


def later(rows, days):
    return rows.assign(ts=rows["ts"] + pd.Timedelta(days=days))


def clean(site, *words):
    return cli("clean", site / "landing", "--lake", site / "lake", *QUICK, *words)


def states(site, capsys):
    capsys.readouterr()
    assert cli("status", "--lake", site / "lake", "--json") == 0
    return json.loads(capsys.readouterr().out)["days"]


def live_files(lake, name, day=""):
    added = delta(lake, name).get_add_actions().column("path").to_pylist()
    return [lake / name / path for path in sorted(added, key=lambda path: path.split("_")[0]) if day in path]


def flip_a_bit(file, share=0.3):
    content = bytearray(file.read_bytes())
    content[int(len(content) * share)] ^= 4
    file.write_bytes(content)


def cut_short(file):
    file.write_bytes(file.read_bytes()[:-40])


def lose_last_commit(lake, name):
    max((lake / name / "_delta_log").glob("*.json")).unlink()


def garble_last_commit(lake, name):
    cut_short(max((lake / name / "_delta_log").glob("*.json")))


def restore(lake, name, back=1):
    table = delta(lake, name)
    table.restore(table.version() - back)


def remove(lake, name):
    shutil.rmtree(lake / name)
