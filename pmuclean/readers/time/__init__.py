"""Stamps, zones, rates and restored times."""
