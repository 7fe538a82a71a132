"""Trace one frame of one PMU from its files to `cleaned`. Nothing here needs Spark."""
