"""Read PMU files, as users have them, into input frames.

    find, files, read       sources, their bytes, and the choice of format
    delimited, excel, parquet, dataframe        containers, each giving a Sheet of cells under headings
    layout, meanings, clock, tabular            what a Sheet's columns mean, and when each row was measured
    c37118, comtrade        formats that declare all that themselves
    assemble                for every format: restored times, units, terminals and the positive sequence

Whatever cannot be settled from the file is refused with the setting that settles it. Every guess goes into a Ledger.
"""

from pmuclean.readers.find import find_sources
from pmuclean.readers.formats.dataframe import from_pandas
from pmuclean.readers.partial import join_partial_rows
from pmuclean.readers.read import read_bytes, read_source, read_sources
from pmuclean.readers.source import Chunk, Ledger, Reject, Source

__all__ = [
    "Chunk",
    "Ledger",
    "Reject",
    "Source",
    "find_sources",
    "from_pandas",
    "join_partial_rows",
    "read_bytes",
    "read_source",
    "read_sources",
]
