"""Fetch jars from Maven Central, with the resolver that comes with Spark."""

import os
import re
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from pmuclean.errors import PmucleanError
from pmuclean.storage.cache import cache_folder
from pmuclean.storage.java import require_java, spark_jar

# Spark's default list has a second repository, which firewalls often leave hanging.
_SETTINGS = """<ivysettings>
  <settings defaultResolver="central"/>
  <resolvers><ibiblio name="central" m2compatible="true"/></resolvers>
</ivysettings>
"""
_MODULE = """<ivy-module version="2.0">
  <info organisation="pmuclean" module="jars"/>
  <dependencies><dependency org="{}" name="{}" rev="{}" conf="default->default"/>{exclusion}</dependencies>
</ivy-module>
"""
_JAR_NAMES = "jars/[organisation]_[artifact]-[revision](-[classifier]).[ext]"


@dataclass(frozen=True)
class Package:
    """A jar and those that it needs."""

    coordinate: str  # group:artifact:version
    groups: tuple[str, ...] = ()  # if any are given, only their jars are wanted
    subfolder: str = ""  # its place in a folder that `pmuclean jars` fills
    option: str = ""  # of `pmuclean jars`, to fetch it

    def jars(self, jars_dir: str | None = None) -> list[Path]:
        """Those in the user's folder, or else those in the cache, which is filled on first use."""
        given = jars_dir or os.environ.get("PMUCLEAN_JARS")
        folder = Path(given, self.subfolder) if given else cache_folder(self.coordinate)
        if self._lies_in(folder):
            return sorted(folder.absolute().glob("*.jar"))
        if given:
            raise PmucleanError(
                f"{given} does not hold {self.coordinate}: run `pmuclean jars {given}{self.option}` on a machine "
                "that is online, and copy the folder here."
            )
        return self.fetch(folder)

    def fetch(self, folder: Path) -> list[Path]:
        command = [require_java(), "-XX:TieredStopAtLevel=1", "-jar", str(spark_jar("ivy").absolute()), "-error"]
        command += ["-settings", "settings.xml", "-ivy", "ivy.xml", "-cache", "cache", "-retrieve", _JAR_NAMES]
        others = f"(?!(?:{'|'.join(map(re.escape, self.groups))})$).*"
        exclusion = f'<exclude org="{others}" module=".*" matcher="regexp"/>' if self.groups else ""
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".fetch-") as scratch:
            Path(scratch, "settings.xml").write_text(_SETTINGS)
            Path(scratch, "ivy.xml").write_text(_MODULE.format(*self.coordinate.split(":"), exclusion=exclusion))
            failed = subprocess.run(command, cwd=scratch, capture_output=True, check=False).returncode
            if failed or not self._lies_in(Path(scratch, "jars")):
                raise PmucleanError(
                    f"{self.coordinate} could not be downloaded from Maven Central: run `pmuclean jars DIR"
                    f"{self.option}` on a machine that is online, copy DIR here, and pass --set spark.jars_dir=DIR."
                )
            # The package's own jar goes last, so that a folder that holds it is complete.
            for jar in sorted(Path(scratch, "jars").glob("*.jar"), key=lambda jar: jar.name.endswith(self._jar_name)):
                jar.replace(folder / jar.name)
        return sorted(folder.absolute().glob("*.jar"))

    @property
    def _jar_name(self) -> str:
        _, artifact, release = self.coordinate.split(":")
        return f"{artifact}-{release}.jar"

    def _lies_in(self, folder: Path) -> bool:
        return any(folder.glob(f"*{self._jar_name}"))
