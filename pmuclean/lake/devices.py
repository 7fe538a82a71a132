"""The lasting faults of devices, and the evidence that they are drawn from."""

import pyarrow as pa

from pmuclean.lake.schema import DATE, PMU_ID, TIME, Column, Table

DEVICE_FAULTS = Table(
    "device_faults",
    "One lasting fault of one PMU, however many Blocks, days and runs it spans.",
    (
        PMU_ID,
        Column(
            "kind",
            pa.string(),
            "`time_shift`, `clock_drift`, `angle_offset`, `scale`, `frequency_bias` or `phase_order` (text).",
        ),
        Column("start", TIME, "Stamp of its first frame (UTC)."),
        Column("end", TIME, "Stamp of the frame after its last (UTC)."),
        Column(
            "size", pa.float64(), "By kind: seconds late, degrees a second, degrees, the factor, Hz, or null (number)."
        ),
        Column("confidence", pa.float64(), "How clearly the evidence stands out; no probability (0 to 1)."),
        Column("ongoing", pa.bool_(), "Whether it lasted to the PMU's latest frame (true or false)."),
        Column("channels", pa.string(), "The channels that show it best, separated by commas (text)."),
        Column("symptom", pa.string(), "What is wrong, in words (text)."),
        Column("cause", pa.string(), "The likely cause (text)."),
    ),
    for_bi=True,
)

DEVICE_EVIDENCE = Table(
    "device_evidence",
    "One thing that one Block shows of a device. `device_faults` is drawn from all rows, so never delete them.",
    (
        DATE,
        Column("block", TIME, "Start of the Block (UTC)."),
        Column("pmu_id", pa.string(), "Name of the PMU; empty for the grid's own trace (text)."),
        Column("kind", pa.string(), "A kind of fault, or `step`, `pause`, `resume`, `stray` or `reference` (text)."),
        Column("start_us", pa.int64(), "When it begins (microseconds since 1970)."),
        Column("end_us", pa.int64(), "When it is over (microseconds since 1970)."),
        Column("size", pa.float64(), "As in `device_faults`; a magnitude's step or level is a logarithm (number)."),
        Column("confidence", pa.float64(), "As in `device_faults`; 0 for a step that the grid may have made (0 to 1)."),
        Column("channel", pa.string(), "The channel, or `v` or `i` for three phases; empty for all (text)."),
        Column("detail", pa.string(), "Which variety of its kind it is (text)."),
        Column("offset_deg", pa.float64(), "A drift's error at its start; null if it goes on from before (degrees)."),
        Column("peers", pa.list_(pa.string()), "The PMUs that `values` are measured from (text)."),
        Column("values", pa.list_(pa.float64()), "The angle to each peer, or its turn in each second (degrees)."),
    ),
    daily=True,
    time_column="block",
    indexed=("block",),
)

DEVICE_CORRECTIONS = Table(
    "device_corrections",
    "One formula by which frames of one PMU are corrected. It is empty unless `devices.correct` is set.",
    (
        PMU_ID,
        Column("kind", pa.string(), "As in `device_faults` (text)."),
        Column("start_us", pa.int64(), "Stamp of the first frame that it changes (microseconds since 1970)."),
        Column("end_us", pa.int64(), "Stamp of the frame after the last (microseconds since 1970)."),
        Column("size", pa.float64(), "As in `device_faults`, for this part of the fault; 0 for none (number)."),
        Column("channel", pa.string(), "The channel, or `v` or `i` for three phases; empty for all (text)."),
        Column("detail", pa.string(), "Which variety of its kind it is, such as `bc swapped` (text)."),
        Column("offset_deg", pa.float64(), "A drift's error at the start (degrees)."),
    ),
)
