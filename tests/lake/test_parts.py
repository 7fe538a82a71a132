import json
from datetime import UTC, date, datetime, timedelta

import pyarrow as pa
import pyarrow.parquet as pq

from pmuclean.lake.cleaning import INGESTED
from pmuclean.lake.parts import write_parts

MIDNIGHT = datetime(2024, 3, 2, tzinfo=UTC)


def test_each_day_gets_a_file_with_its_own_rows_and_range(tmp_path):
    times = [MIDNIGHT + timedelta(seconds=second) for second in (30, -30, 0, -90)]
    listed = [{"date": ts.date(), "stretch": ts, "channels": ["freq"], "values": bytes([ts.second])} for ts in times]
    rows = pa.Table.from_pylist(listed, INGESTED.schema)
    root = tmp_path / "50% #1?"
    parts = {str(part.day): part for part in write_parts(str(root), INGESTED, rows)}

    assert sorted(parts) == ["2024-03-01", "2024-03-02"]
    for day, part in parts.items():
        own = [row for row in rows.to_pylist() if row.pop("date") == date.fromisoformat(day)]
        stored = pq.ParquetFile(root / INGESTED.name / part.name, page_checksum_verification=True)
        assert stored.read().to_pylist() == own
    assert json.loads(parts["2024-03-01"].stats) == {
        "numRecords": 2,
        "minValues": {"stretch": "2024-03-01T23:58:30.000Z"},
        "maxValues": {"stretch": "2024-03-01T23:59:30.000Z"},
        "nullCount": {"stretch": 0},
    }
