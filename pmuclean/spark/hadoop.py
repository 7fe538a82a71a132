"""Files on any file system that Spark reaches."""

from typing import Any


def locate(spark: Any, uri: str) -> tuple[Any, Any]:
    """Hadoop's file system for the URI, and its path there."""
    path = spark._jvm.org.apache.hadoop.fs.Path(uri)
    return path.getFileSystem(spark._jsparkSession.sessionState().newHadoopConf()), path
