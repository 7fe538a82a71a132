"""Parquet files and Delta tables."""

from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from pmuclean.readers.files import File
from pmuclean.readers.limits import BATCH_VALUES, check_columns
from pmuclean.readers.sheet import SAMPLE_ROWS, Batch, Reader, Sheet
from pmuclean.readers.source import Ledger

PARQUET_MAGIC = b"PAR1"

_OPTIONS = {"coerce_int96_timestamp_unit": "us", "page_checksum_verification": True}


def read_parquet(file: File) -> Sheet:
    with file.open() as stream:
        parquet = pq.ParquetFile(stream, **_OPTIONS)
        schema, metadata = parquet.schema_arrow, parquet.metadata
        check_columns(len(schema))
        first = next(parquet.iter_batches(SAMPLE_ROWS, use_threads=False), None)
    texts = [field.name for field in schema if pa.types.is_string(field.type) or pa.types.is_large_string(field.type)]

    def batches(columns: Sequence[int], _: Ledger) -> Iterator[Batch]:
        names = [schema.names[column] for column in columns]
        is_unique = len(set(schema.names)) == len(schema)
        with file.open() as stream:
            reader = pq.ParquetFile(stream, metadata=metadata, read_dictionary=texts, pre_buffer=False, **_OPTIONS)
            size = BATCH_VALUES // len(columns)
            for batch in reader.iter_batches(size, columns=names if is_unique else None, use_threads=False):
                yield {
                    column: batch[name if is_unique else column] for column, name in zip(columns, names, strict=True)
                }

    return _sheet(file.path, schema, first, batches)


def read_delta(path: str) -> Sheet:
    """The latest version of a Delta table."""
    import pyarrow.dataset as ds

    from pmuclean.storage.delta import open_delta  # slow to import, and rarely needed

    dataset = open_delta(path).to_pyarrow_dataset()
    checked = ds.ParquetFragmentScanOptions(page_checksum_verification=True)
    schema = dataset.schema
    check_columns(len(schema))

    def batches(columns: Sequence[int], _: Ledger) -> Iterator[Batch]:
        names = [schema.names[column] for column in columns]
        for fragment in dataset.get_fragments():
            for batch in fragment.to_batches(
                schema, names, batch_size=BATCH_VALUES // len(names), batch_readahead=1, fragment_scan_options=checked
            ):
                if len(batch):
                    yield dict(zip(columns, batch.columns, strict=True))

    first = next(iter(dataset.head(SAMPLE_ROWS).combine_chunks().to_batches()), None)
    return _sheet(path, schema, first, batches)


def _sheet(path: str, schema: pa.Schema, first: pa.RecordBatch | None, batches: Reader) -> Sheet:
    sample = [pa.array([], field.type) for field in schema] if first is None else first.columns
    # pandas stores an index that has no name under a made-up one.
    headings = ["" if name.startswith("__index_level_") else name for name in schema.names]
    return Sheet(path, headings, sample, batches, typed=True)
