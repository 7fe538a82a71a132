"""Hadoop's client: in Spark's JVM on the driver, and elsewhere in a small JVM that ends with this process.

A task's Python has no way into its executor's JVM. It starts its own, with the settings that the driver sends along.
"""

import json
import os
import subprocess
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from py4j.java_gateway import GatewayParameters, JavaGateway, launch_gateway

from pmuclean.errors import PmucleanError
from pmuclean.settings.operations import SparkSettings
from pmuclean.storage import s3
from pmuclean.storage.java import HOT_LOOPS_ONLY, inherited_class_path, require_java, spark_jar

DRIVER_VARIABLE = "PMUCLEAN_HADOOP"  # in a task: the driver's `properties` and `class_path`, as JSON

_JVM_OPTIONS = ["-Xmx512m", "-XX:+UseSerialGC", *HOT_LOOPS_ONLY]  # it holds only buffers
_FROM_VARIABLES = "AWS_ variables"  # as Hadoop is told the source of a property


class Client(NamedTuple):
    jvm: Any
    conf: Any  # Hadoop's Configuration

    def locate(self, uri: str) -> tuple[Any, Any]:
        """Hadoop's file system for the URI, and its path there."""
        path = self.jvm.org.apache.hadoop.fs.Path(uri)
        return path.getFileSystem(self.conf), path

    def given_properties(self) -> dict[str, str]:
        """What the user or the site has set, in a file or otherwise, but for what follows from the AWS variables."""
        text = self.jvm.java.io.StringWriter()
        self.conf.writeXml(text)
        return {
            name: entry.findtext("value") or ""
            for entry in ElementTree.fromstring(text.toString())
            if (name := entry.findtext("name")) and not name.startswith(("spark.", "hive.", "yarn.", "mapreduce."))
            if not any(sign in (entry.findtext("source") or "") for sign in ("-default.xml", "AWS_"))
        }

    def prepare_s3(self) -> None:
        """Fill in from the AWS variables what Hadoop's own settings leave open."""
        given = self.given_properties()
        for key, value in (s3.hadoop_properties() | {"fs.s3.impl": s3.FILE_SYSTEM}).items():
            if key not in given:
                self.conf.set(key, value, _FROM_VARIABLES)


@dataclass
class _Process:
    """How this process reaches Hadoop."""

    properties: dict[str, str] = field(default_factory=dict)
    class_path: list[str] | None = None  # only in a task
    jars_dir: str | None = None
    driver: Client | None = None


_process = _Process(**json.loads(os.environ.get(DRIVER_VARIABLE, "{}")))


def configure(settings: SparkSettings) -> None:
    """Take Hadoop's properties and the folder of jars from the settings, whether or not Spark will be started."""
    prefix = "spark.hadoop."
    _process.jars_dir = settings.jars_dir
    _process.properties |= {k.removeprefix(prefix): v for k, v in settings.properties.items() if k.startswith(prefix)}


def use_driver(driver: Client, class_path: list[str]) -> dict[str, str]:
    """Go through Spark's JVM from now on. Gives the variables with which a task reaches the same file systems."""
    _process.driver, _process.properties = driver, driver.given_properties()
    return {DRIVER_VARIABLE: json.dumps({"properties": _process.properties, "class_path": class_path})}


def s3_jars() -> list[Path]:
    return s3.connector().jars(_process.jars_dir)


def given_keys() -> set[str]:
    """The names of the properties that are set, as far as they are known without starting a JVM."""
    keys = set(_process.properties)
    if folder := os.environ.get("HADOOP_CONF_DIR"):
        with suppress(OSError, ElementTree.ParseError):  # Hadoop itself will say what is wrong with the file
            keys |= {
                (name.text or "").strip() for name in ElementTree.parse(Path(folder, "core-site.xml")).iter("name")
            }
    return keys


def client(scheme: str) -> Client:
    return _process.driver or _own_client(scheme in s3.SCHEMES)


@cache
def _own_client(for_s3: bool) -> Client:
    py4j = spark_jar("py4j")
    class_path = [f"{py4j.parent}/*", *inherited_class_path(), *(_process.class_path or [])]
    if for_s3 and _process.class_path is None and not any(py4j.parent.glob("hadoop-aws-*.jar")):
        class_path += map(str, s3_jars())
    try:
        port, token = launch_gateway(
            jarpath=str(py4j),
            classpath=os.pathsep.join(class_path),
            javaopts=_JVM_OPTIONS,
            java_path=require_java(),
            die_on_exit=True,
            enable_auth=True,
            redirect_stderr=subprocess.DEVNULL,
            create_new_process_group=True,  # so that Ctrl-C reaches Python alone
        )
    except ValueError:
        raise PmucleanError("Java did not start, so Hadoop's client cannot be used. Check JAVA_HOME.") from None
    jvm = JavaGateway(gateway_parameters=GatewayParameters(port=port, auth_token=token.decode())).jvm
    own = Client(jvm, jvm.org.apache.hadoop.conf.Configuration())
    for key, value in _process.properties.items():
        own.conf.set(key, value)
    jvm.org.apache.hadoop.security.UserGroupInformation.setConfiguration(own.conf)
    if for_s3:
        own.prepare_s3()
    return own
