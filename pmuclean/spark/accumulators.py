"""What tasks report to the driver beside their rows."""

from typing import Any

from pyspark import AccumulatorParam


class ByKey(AccumulatorParam[dict[Any, Any]]):
    """A later report replaces an earlier one of the same key, so a task that runs twice counts once."""

    def zero(self, value: dict[Any, Any]) -> dict[Any, Any]:
        return {}

    def addInPlace(self, value1: dict[Any, Any], value2: dict[Any, Any]) -> dict[Any, Any]:
        value1.update(value2)
        return value1
