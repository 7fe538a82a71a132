"""The technician's list."""

import pyarrow as pa

from pmuclean.lake.schema import PMU_ID, TIME, Column, Table

# It has no column `date`, so that its loss makes one day pending and not all.
PMU_PROBLEMS = Table(
    "pmu_problems",
    "One thing that is wrong with one PMU, by the two newest days that hold data.",
    (
        Column("position", pa.int32(), "Rank: the site with the worst problem first, then each site's worst (count)."),
        Column("site", pa.string(), "From the inventory; null if it gives none (text)."),
        PMU_ID,
        Column("kind", pa.string(), "`silent`, `device_fault`, `bad_values`, `lossy_link` or `dead_line` (text)."),
        Column("since", TIME, "A silent PMU's last frame, or the start of a fault; else null (UTC)."),
        Column("share", pa.float64(), "How much of the PMU's data it affects; 1 if it is silent or goes on (0 to 1)."),
        Column("symptom", pa.string(), "What is wrong, in words (text)."),
        Column("cause", pa.string(), "The likely cause, or what to check (text)."),
        Column("as_of", TIME, "The newest frame of any PMU (UTC)."),
    ),
    for_bi=True,
)
