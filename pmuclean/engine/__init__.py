"""Ingest to fill for one Block of time, without Spark. The stages and `pmuclean.clean` both run this code."""
