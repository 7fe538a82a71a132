"""Which Spark will do, which Delta goes with it, and how jars reach a JVM that is already running."""

from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pyspark

from pmuclean.errors import PmucleanError
from pmuclean.storage.java import jar_version, spark_jar
from pmuclean.storage.maven import Package

SPARKS = ("4.1", "4.2")  # `repartitionById` came with 4.1, and Delta is built for none after 4.2


def require_spark() -> str:
    """Spark's version, if it is one that pmuclean runs on."""
    core = spark_jar("spark-core_*")
    for found, where in ((pyspark.__version__, Path(pyspark.__file__).parent), (jar_version(core), core.parent)):
        if _minor(found) not in SPARKS:
            raise PmucleanError(
                f"{where}: this is Spark {found}, and pmuclean needs Spark {' or '.join(SPARKS)}. "
                "Unset SPARK_HOME, and use the `spark-submit` that was installed with pmuclean."
            )
    if _minor(pyspark.__version__) != _minor(jar_version(core)):
        raise PmucleanError(
            f"{core.parent}: this is Spark {jar_version(core)}, but pyspark is {pyspark.__version__}. "
            "Unset SPARK_HOME, or install the pyspark of that Spark."
        )
    return pyspark.__version__


def delta_package() -> Package:
    coordinate = f"io.delta:delta-spark_{_minor(pyspark.__version__)}_2.13:{version('delta-spark')}"
    # Spark brings the rest, in versions that must not be shadowed.
    return Package(coordinate, groups=("io.delta", "io.unitycatalog"))


def delta_jars(jars_dir: str | None) -> list[Path]:
    return delta_package().jars(jars_dir)


def has_class(jvm: Any, name: str) -> bool:
    return _loader(jvm).getResource(f"{name.replace('.', '/')}.class") is not None


def load_jars(jvm: Any, jars: Iterable[Path]) -> None:
    """For the driver, and for the tasks that run inside it."""
    for jar in jars:
        _loader(jvm).addURL(jvm.java.net.URL(jar.as_uri()))


def class_path(jvm: Any) -> list[str]:
    """The driver's, with all that was added since it started."""
    added = [url.toURI().getPath() for url in _loader(jvm).getURLs() if url.getProtocol() == "file"]
    return [*jvm.System.getProperty("java.class.path").split(jvm.java.io.File.pathSeparator), *added]


def _loader(jvm: Any) -> Any:
    return jvm.java.lang.Thread.currentThread().getContextClassLoader()


def _minor(release: str) -> str:
    return ".".join(release.split(".")[:2])
