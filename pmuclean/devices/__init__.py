"""Lasting faults of a device: evidence from each Block, faults from all evidence, and their correction."""
