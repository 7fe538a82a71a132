"""Find Java, and find or fetch Delta Lake's jars."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import pyspark

from pmuclean.errors import PmucleanError

# Spark's default list has a second repository, which firewalls often leave hanging.
_IVY_SETTINGS = """<ivysettings>
  <settings defaultResolver="central"/>
  <resolvers><ibiblio name="central" m2compatible="true"/></resolvers>
</ivysettings>
"""
_GROUPS = ("io.delta", "io.unitycatalog")  # Spark brings the rest, in versions that must not be shadowed
_OLDEST_JAVA = 17


def delta_coordinate() -> str:
    spark = ".".join(pyspark.__version__.split(".")[:2])
    return f"io.delta:delta-spark_{spark}_2.13:{version('delta-spark')}"


def require_java() -> None:
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=str(Path(home, "bin")) if home else None)
    if java is None:
        where = f"in JAVA_HOME ({home})" if home else "on the PATH"
        raise PmucleanError(
            f"Spark needs Java and there is none {where}: install Java 17 or 21 "
            "(Debian, Ubuntu: apt install openjdk-17-jre-headless) and point JAVA_HOME at it."
        )
    release = Path(java).resolve().parent.parent / "release"
    found = re.search(r'JAVA_VERSION="(?:1\.)?(\d+)', release.read_text()) if release.is_file() else None
    if found and int(found[1]) < _OLDEST_JAVA:
        raise PmucleanError(
            f"{java} is Java {found[1]}, too old for Spark: install Java 17 or 21 and point JAVA_HOME at it."
        )


def delta_jars(jars_dir: str | None) -> list[Path]:
    """The jars in the user's folder, or else those in the cache, which is filled on first use."""
    given = jars_dir or os.environ.get("PMUCLEAN_JARS")
    if given:
        if not _holds_delta(Path(given)):
            raise PmucleanError(
                f"{given} does not hold {delta_coordinate()}: run `pmuclean jars {given}` on a machine "
                "that is online, and copy the folder here."
            )
        return sorted(Path(given).absolute().glob("*.jar"))
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "pmuclean")
    folder = cache / delta_coordinate().replace(":", "-")
    return sorted(folder.glob("*.jar")) if _holds_delta(folder) else fetch_jars(folder)


def fetch_jars(folder: Path) -> list[Path]:
    """Download Delta and what it needs from Maven Central, with the resolver that comes with Spark."""
    require_java()
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".fetch-") as scratch:
        settings, program = Path(scratch, "ivysettings.xml").absolute(), Path(scratch, "nothing.py").absolute()
        settings.write_text(_IVY_SETTINGS)
        program.touch()
        command = [str(Path(pyspark.__file__).parent / "bin" / "spark-submit"), "--master", "local[1]"]
        command += ["--packages", delta_coordinate(), "--conf", f"spark.jars.ivy={settings.parent}"]
        command += ["--conf", f"spark.jars.ivySettings={settings.as_uri()}", program.as_uri()]
        environment = os.environ | {"PYSPARK_PYTHON": sys.executable, "SPARK_HOME": str(Path(pyspark.__file__).parent)}
        subprocess.run(command, env=environment, capture_output=True, check=False)
        if not _holds_delta(Path(scratch, "jars")):
            raise PmucleanError(
                "Delta Lake's jars could not be downloaded from Maven Central: run `pmuclean jars DIR` on a machine "
                "that is online, copy DIR here, and pass --set spark.jars_dir=DIR."
            )
        # Delta's own jar goes last, so that a folder that holds it is complete.
        wanted = [jar for group in _GROUPS for jar in Path(scratch, "jars").glob(f"{group}_*.jar")]
        for jar in sorted(wanted, key=lambda jar: jar.name.endswith(_delta_jar_name())):
            jar.replace(folder / jar.name)
    return sorted(folder.absolute().glob("*.jar"))


def _delta_jar_name() -> str:
    _, artifact, release = delta_coordinate().split(":")
    return f"{artifact}-{release}.jar"


def _holds_delta(folder: Path) -> bool:
    return any(folder.glob(f"*{_delta_jar_name()}"))
