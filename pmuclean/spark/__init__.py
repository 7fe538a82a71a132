"""Spark's plumbing: the session, jars, Delta commits, locks and tasks."""
