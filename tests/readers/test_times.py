import numpy as np
import pandas as pd
import pytest

from pmuclean.errors import PmucleanError
from pmuclean.readers import assemble, files
from pmuclean.readers.formats import text

LOCAL = "%Y-%m-%d %H:%M:%S.%f"


def spelled(table, pattern, zone="UTC"):
    return table.assign(ts=table.ts.dt.tz_convert(zone).dt.strftime(pattern))


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(files, "BLOCK_BYTES", 20_000)
    monkeypatch.setattr(text, "MIB", 10_000)
    monkeypatch.setattr(assemble, "CHUNK_FRAMES", 500)


def test_seconds_count_from_the_start_or_the_files_name(table, parse, same):
    counted = table.assign(ts=(table.ts - table.ts[0]).dt.total_seconds())
    with pytest.raises(PmucleanError, match="--start"):
        parse(counted, "2021-03-14.csv")
    same(parse(counted, "x_20200101_000000.csv", start="2021-03-14T10:00:00Z"), table)
    same(parse(counted, "x_20210314_110000.csv", timezone="Europe/Berlin"), table)
    same(parse(counted, "x_20210314T100000Z.csv", timezone="Europe/Berlin"), table)
    in_ms = counted.assign(ts=counted.ts * 1000)
    with pytest.raises(PmucleanError, match="cannot be seconds"):
        parse(in_ms, start=table.ts[0])
    same(parse(in_ms.rename(columns={"ts": "time_ms"}), start=table.ts[0]), table)


def test_rows_without_times_are_counted(recording, parse, same):
    table = recording(["north"], fps=30)
    rows = table.drop(columns=["ts", "pmu_id"])
    with pytest.raises(PmucleanError, match=r"input\.fps"):
        parse(rows, start=table.ts[0])
    same(parse(rows, start=table.ts[0], fps=30), table)
    with pytest.raises(PmucleanError, match="cannot be counted"):
        parse(rows.to_csv(index=False).replace(",49152", ""), start=table.ts[0], fps=30)


def test_a_time_of_day_runs_through_midnight(recording, parse, same):
    table = recording(start="2021-03-14T23:59:59.5Z")
    same(parse(spelled(table, "%H:%M:%S.%f"), "2021-03-14.csv"), table)


def test_unpadded_milliseconds(recording, parse, same):
    table = recording(fps=30)
    table["ts"] = table.ts.dt.round("ms")
    written = table.ts.dt.strftime("%Y-%m-%d %H:%M:%S.") + (table.ts.dt.microsecond // 1000).astype(str)
    same(parse(table.assign(ts=written)), table)


def test_day_first_or_month_first(recording, parse, same):
    table = recording(start="2021-03-04T10:00:00Z")
    day_first = spelled(table, "%d/%m/%Y %H:%M:%S.%f")
    with pytest.raises(PmucleanError, match=r"input\.date_order"):
        parse(day_first)
    same(parse(day_first, date_order="dmy"), table)
    same(parse(day_first, "x_20210304.csv"), table)
    through_midnight = recording(start="2021-03-04T23:59:59.5Z")
    for pattern in ("%d/%m/%Y %H:%M:%S.%f", "%m/%d/%y %H:%M:%S.%f"):
        same(parse(spelled(through_midnight, pattern)), through_midnight)


def test_a_late_row_settles_the_order_of_dates(recording, parse, same, small_batches):
    table = pd.concat([recording(n_frames=900, start="2021-03-04T10:00Z"), recording(start="2021-03-24T10:00Z")])
    same(parse(spelled(table, "%m/%d/%Y %H:%M:%S.%f")), table)


@pytest.mark.parametrize(
    ("start", "n_minutes"), [("05:55", 130), ("05:55", 20), ("07:50", 20), ("06:50", 20)], ids=str
)  # clocks in Chicago went back at 07:00 UTC
def test_the_repeated_hour_is_settled_by_the_order_of_rows(start, n_minutes, recording, parse, same, small_batches):
    table = recording(n_frames=6 * n_minutes, fps=0.1, start=f"2021-11-07T{start}Z")
    same(parse(spelled(table, LOCAL, "America/Chicago"), timezone="America/Chicago"), table)


@pytest.mark.parametrize(
    ("start", "n_minutes", "order"), [("06:10", 20, "ts"), ("05:55", 130, "ts"), ("05:55", 130, "v_mag")]
)
def test_the_repeated_hour_is_refused_where_order_shows_nothing(start, n_minutes, order, recording, parse):
    table = spelled(recording(n_frames=6 * n_minutes, fps=0.1, start=f"2021-11-07T{start}Z"), LOCAL, "America/Chicago")
    with pytest.raises(PmucleanError, match="came twice in America/Chicago"):
        parse(table.sort_values(order), timezone="America/Chicago")


def test_local_times_without_a_zone_are_refused(recording, parse):
    table = recording(start="2021-11-07T06:59:59.5Z")
    for local in (spelled(table, LOCAL, "America/Chicago"), spelled(table[:4], f"{LOCAL} %Z", "America/Chicago")):
        with pytest.raises(PmucleanError, match=r"input\.timezone"):
            parse(local)
    with pytest.raises(PmucleanError, match=r"input\.timezone"):
        parse(spelled(table, LOCAL).rename(columns={"ts": "Time (CST)"}))


def test_the_zone_setting_leaves_times_that_have_a_zone(table, parse, same):
    same(parse(table, timezone="Asia/Tokyo"), table)
    same(parse(table.assign(ts=table.ts.astype("int64")), timezone="Asia/Tokyo"), table)
    same(parse(spelled(table, LOCAL).rename(columns={"ts": "utc"}), timezone="Asia/Tokyo"), table)
    same(parse(spelled(table, LOCAL, "Asia/Kolkata"), timezone="+05:30"), table)


def test_the_skipped_hour_is_rejected(parse):
    frames = parse("ts,freq\n2021-03-14 01:59:59,60\n2021-03-14 02:30:00,60\n", timezone="America/Chicago")
    assert frames.attrs["rejects"] == {"the clocks of input.timezone skipped this time": 1}


@pytest.mark.parametrize("leap", ["2016-12-31 23:59:60", "2016-12-31 23:59:59", "2017-01-01 00:00:00"])
def test_a_leap_second_is_rejected_by_name(leap, parse):
    seconds = ["2016-12-31 23:59:58", "2016-12-31 23:59:59", leap, "2017-01-01 00:00:00", "2017-01-01 00:00:01"]
    rows = pd.DataFrame([(f"{second}.{tenth}", n) for n, second in enumerate(seconds) for tenth in range(10)])
    frames = parse(rows.set_axis(["ts", "v_mag"], axis=1))
    assert frames.v_mag.unique().tolist() == [0, 1, 3, 4]
    assert [(("leap second" in reason), n) for reason, n in frames.attrs["rejects"].items()] == [(True, 10)]


@pytest.mark.parametrize(
    ("fps", "coarsen", "step"),
    [(25, "round", "100ms"), (25, "floor", "100ms"), (30, "floor", "100ms"), (30, "round", "100ms"), (30, "floor", "s"),
     (50, "floor", "s"), (60, "round", "100ms"), (120, "floor", "10ms"), (120, "round", "10ms")],
)  # fmt: skip
def test_coarse_times_are_restored(fps, coarsen, step, recording, parse, same, small_batches):
    table = recording(n_frames=2_507, fps=fps)
    for nudge_us in (0, 1):  # pandas rounds halves to even, and others round them up
        same(parse(table.assign(ts=getattr((table.ts + pd.Timedelta(nudge_us, "us")).dt, coarsen)(step))), table)


@pytest.mark.parametrize(("step", "n_frames"), [("s", 30), ("s", 45), ("s", 60), ("min", 3_600), ("min", 4_000)])
def test_few_coarse_stamps_need_the_rate_at_most(step, n_frames, recording, parse, same):
    table = recording(["north"], n_frames, fps=30)
    same(parse(table.assign(ts=table.ts.dt.floor(step)), fps=30), table)


def test_coarse_times_with_lost_and_resent_frames_or_newest_first(recording, parse, same):
    table = recording(["north"], n_frames=310, fps=30)[7:].drop([50, 130, 131, *range(170, 220)])
    coarse = table.assign(ts=table.ts.dt.floor("s"))
    same(parse(coarse[::-1]), table)
    same(parse(pd.concat([coarse, coarse.loc[[100]]]).sort_index()), pd.concat([table, table.loc[[100]]]))


@pytest.mark.parametrize("errors", [{20: -1}, {20: 1}, {20: -1, 22: -1, 24: 1}, {20: -1, 21: -1}])
def test_a_misstamped_frame_moves_to_the_free_slot(errors, recording, parse, same):
    table = recording(["north"], n_frames=60)
    shifts = pd.to_timedelta([100 * errors.get(row, 0) for row in range(60)], "ms")
    same(parse(table.assign(ts=table.ts + shifts)), table)


def test_repeats_and_shuffled_rows_keep_their_stamps(recording, parse):
    table = recording(["north"], n_frames=400)
    lossy = table.drop(range(21, 400, 20))
    conflicts = lossy.loc[[20, *range(30, 400, 20)]].assign(v_mag=1.0)
    misstamped = table.assign(ts=table.ts.mask(table.index == 21, table.ts[20]))
    for rows in (
        pd.concat([table, table]).sort_index(),
        pd.concat([lossy, lossy.loc[20::20]]).sort_index(),
        pd.concat([lossy, conflicts]).sort_index(),
        pd.concat([table, table.sample(frac=0.3, random_state=0).assign(v_mag=1.0)]).sort_index(),
        pd.concat([table, table.assign(v_mag=1.0)]).sort_index(kind="stable"),
        misstamped.sample(frac=1, random_state=0),
    ):
        np.testing.assert_array_equal(parse(rows).ts, rows.ts.sort_values())


@pytest.mark.parametrize("fps", [10, 30])
def test_pmus_in_turn_are_not_taken_for_coarse_times(fps, recording, parse):
    with pytest.raises(PmucleanError, match="=pmu_id"):
        parse(recording(["x", "y", "z"], fps=fps).rename(columns={"pmu_id": "who"}))


def test_pmus_one_after_another_are_not_taken_for_one(recording, parse):
    with pytest.raises(PmucleanError, match="=pmu_id"):
        parse(recording(["x", "y", "z"]).sort_values(["pmu_id", "ts"]).rename(columns={"pmu_id": "who"}))


def test_a_time_column_per_pmu_is_refused(parse):
    with pytest.raises(PmucleanError, match="different times"):
        parse("East time,East freq,West time,West freq\n2021-03-14T10:00:00Z,60,2021-03-14T10:00:07Z,60\n")
