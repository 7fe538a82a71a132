"""Headings, units and terminals."""
