"""How a run is carried out and judged."""

from datetime import UTC, datetime
from typing import Literal

from pydantic import AwareDatetime, Field

from pmuclean.settings.section import Section


class IngestSettings(Section):
    earliest: AwareDatetime = datetime(1990, 1, 1, tzinfo=UTC)
    """Rows dated before this go to `rejects`: a PMU that lost its clock reports 1970 or 1980."""

    latest: AwareDatetime | None = None
    """Rows dated after this go to `rejects`. When unset, a day after the time of the run."""

    changed_file: Literal["auto", "replace", "keep"] = "auto"
    """What becomes of the earlier rows of a file that has changed. `auto` replaces them if the two share any time.
    `keep` suits a table whose owner deletes old rows: only rows that the lake lacks are added."""


class GateSettings(Section):
    min_completeness: float = Field(0.0, ge=0, le=1)
    """Exit with code 4 if a day of this run has a lower share of received values."""

    min_correctness: float = Field(0.0, ge=0, le=1)
    """Exit with code 4 if a day of this run has a lower share of received values neither frozen nor unreasonable."""


class SparkSettings(Section):
    master: str = "local[*]"
    """Where Spark runs. `spark-submit --master` takes precedence."""

    driver_memory: str = Field("3g", pattern=r"^\d+[mMgG]$")
    """Heap of the JVM that pmuclean starts. Under `spark-submit`, pass `--driver-memory` instead."""

    jars_dir: str | None = None
    """Folder filled by `pmuclean jars`, for machines that are offline. `PMUCLEAN_JARS` sets it too."""

    conf: dict[str, str | int | float | bool] = Field(default_factory=dict)
    """Further Spark properties, by name."""

    @property
    def properties(self) -> dict[str, str]:
        """`conf` as Spark spells it."""
        return {key: str(value).lower() if isinstance(value, bool) else str(value) for key, value in self.conf.items()}


class LakeSettings(Section):
    wait_s: float = Field(0.0, ge=0)
    """How long to wait for another run on the same lake before stopping with exit code 5."""

    catalog_schema: str | None = None
    """Register the BI tables by name in this schema of Spark's catalog, for example `pmu`."""
