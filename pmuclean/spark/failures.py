"""Turn a failure inside Spark into a few lines that name its cause."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException, PythonException

from pmuclean.errors import PmucleanError

_CURES = {
    "OutOfMemoryError": "Raise spark.driver_memory, or the executors' memory on a cluster.",
    "No space left on device": "Free space in the lake's and in Spark's scratch folders (SPARK_LOCAL_DIRS).",
    "No FileSystem for scheme": "Give spark-submit the connector for this file system; see docs/operations.md.",
    "ModuleNotFoundError": "Install pmuclean's dependencies in the Python that the executors use (PYSPARK_PYTHON).",
    "Cannot run program": "Point PYSPARK_PYTHON at a Python that every executor has, with pmuclean's dependencies.",
    "PYTHON_VERSION_MISMATCH": "Point PYSPARK_PYTHON at a Python of the same minor version as the driver's.",
    "NoAuthWithAWSException": "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or Hadoop's fs.s3a settings.",
    "UnknownStoreException": "Check the bucket's name, and the endpoint (AWS_ENDPOINT_URL or fs.s3a.endpoint).",
    "AccessDeniedException": "Check the credentials, and that they may read and write there.",
    "AccessControlException": "Give this user the right to read and write there.",
    "Connection refused": "Check the host and port, and that the server is running.",
    "UnknownHostException": "Check the host's name. For an HDFS name service, set HADOOP_CONF_DIR.",
    "Incomplete HDFS URI": "Name the host, as in hdfs://HOST:PORT/PATH, or set HADOOP_CONF_DIR.",
}


@contextmanager
def explained(lake: str, verbose: bool, writes: bool = True) -> Iterator[None]:
    try:
        yield
    except (Py4JError, PySparkException) as error:
        if verbose:
            raise
        text = str(error)
        if own := re.search(r"pmuclean\.[\w.]+Error: (.+)", text):
            raise PmucleanError(own[1]) from None
        cure = next((cure for sign, cure in _CURES.items() if sign in text), "Add --verbose to see Spark's own log.")
        comfort = " No table is half written, and the next run resumes." if writes else ""
        raise PmucleanError(f"{lake}: Spark stopped: {_root_cause(error)}\n{cure}{comfort}") from None


def _root_cause(error: Exception) -> str:
    text = str(error).strip()
    causes = re.findall(r"^(?:Caused by: |: )?([\w.$]+(?:Error|Exception)\b.*)$", text, flags=re.MULTILINE)
    return (causes[-1] if causes else text.splitlines()[-1 if isinstance(error, PythonException) else 0])[:500]
