"""Find Java, and the jars that come with Spark."""

import os
import re
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

from pmuclean.errors import PmucleanError

_OLDEST_JAVA = 17

# Optimising all that is warm takes a whole core. With these, only long loops are optimised, as in encoding or TLS.
HOT_LOOPS_ONLY = (
    "-XX:Tier4InvocationThreshold=200000",
    "-XX:Tier4MinInvocationThreshold=30000",
    "-XX:Tier4CompileThreshold=400000",
    "-XX:Tier4BackEdgeThreshold=1000000",
)


def find_java() -> str | None:
    home = os.environ.get("JAVA_HOME")
    return shutil.which("java", path=str(Path(home, "bin")) if home else None)


def java_release(java: str) -> int | None:
    """The major version, if the installation states it."""
    release = Path(java).resolve().parent.parent / "release"
    found = re.search(r'JAVA_VERSION="(?:1\.)?(\d+)', release.read_text()) if release.is_file() else None
    return int(found[1]) if found else None


def require_java() -> str:
    """The path of a Java that Spark can use."""
    if (java := find_java()) is None:
        home = os.environ.get("JAVA_HOME")
        where = f"in JAVA_HOME ({home})" if home else "on the PATH"
        raise PmucleanError(
            f"Spark needs Java and there is none {where}: install Java 17 or 21 "
            "(Debian, Ubuntu: apt install openjdk-17-jre-headless) and point JAVA_HOME at it."
        )
    if (release := java_release(java)) and release < _OLDEST_JAVA:
        raise PmucleanError(
            f"{java} is Java {release}, too old for Spark: install Java 17 or 21 and point JAVA_HOME at it."
        )
    return java


def spark_jar(artifact: str) -> Path:
    """One of Spark's own jars, named by a glob that leaves out its version.

    Under `spark-submit` and in tasks, pyspark is imported from a zip, so its own path is only the last resort.
    """
    folders = [Path(entry).parent for entry in sys.path if Path(entry).match("spark-core_*.jar")]
    folders += [Path(home, "jars") for home in [os.environ.get("SPARK_HOME")] if home]
    folders += [Path(entry).parent for entry in inherited_class_path() if entry.endswith("*")]
    if (spec := find_spec("pyspark")) and spec.origin:
        folders.append(Path(spec.origin).with_name("jars"))
    for folder in folders:
        for jar in sorted(folder.glob(f"{artifact}-[0-9]*.jar")):
            return jar
    raise PmucleanError(f"Spark's {artifact} jar was not found. Point SPARK_HOME at a whole Spark, or unset it.")


def jar_version(jar: Path) -> str:
    return re.split(r"-(?=\d)", jar.stem, maxsplit=1)[1]


def inherited_class_path() -> list[str]:
    """What YARN, or a Spark that was built without Hadoop, names in the environment."""
    given = (os.environ.get(name, "") for name in ("HADOOP_CONF_DIR", "SPARK_DIST_CLASSPATH", "CLASSPATH"))
    return [entry for entries in given for entry in entries.split(os.pathsep) if entry]
