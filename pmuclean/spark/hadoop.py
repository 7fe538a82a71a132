"""Files on any file system that Spark reaches, for the driver and for its tasks."""

from typing import Any

from pmuclean.spark.jars import class_path, has_class, load_jars
from pmuclean.storage import hadoop, s3
from pmuclean.storage.locations import Location, remote_uri


def connect(spark: Any, *locations: Location) -> None:
    """Give Spark, and the Python in its tasks, the connectors and credentials that these places need."""
    schemes = {uri.scheme for uri in map(remote_uri, locations) if uri}
    if not schemes:
        return
    context = spark.sparkContext
    if schemes & set(s3.SCHEMES):
        if not has_class(spark._jvm, s3.FILE_SYSTEM):
            add_jars(spark, hadoop.s3_jars())
        hadoop.Client(spark._jvm, context._jsc.hadoopConfiguration()).prepare_s3()
        context.environment |= s3.portable_variables()
    entries = class_path(spark._jvm)
    if not context._jsc.isLocal():  # an executor keeps the jars that it is sent in its working directory
        entries += ["./*", context.getConf().get("spark.executor.extraClassPath", "")]
    context.environment |= hadoop.use_driver(_client(spark), list(filter(None, entries)))


def add_jars(spark: Any, jars: list[Any]) -> None:
    load_jars(spark._jvm, jars)
    if not spark.sparkContext._jsc.isLocal():
        for jar in jars:
            spark.sparkContext._jsc.addJar(jar.as_uri())


def _client(spark: Any) -> hadoop.Client:
    return hadoop.Client(spark._jvm, spark._jsparkSession.sessionState().newHadoopConf())
