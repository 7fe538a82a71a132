"""The tables of a lake: their declarations, and reading them without Spark."""
