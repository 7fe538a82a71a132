"""S3's connector, and what the usual `AWS_` variables mean to Hadoop, Arrow and `deltalake`."""

import os
from urllib.parse import urlsplit

from pyarrow import fs

from pmuclean.storage.java import jar_version, spark_jar
from pmuclean.storage.maven import Package

SCHEMES = ("s3", "s3a")
FILE_SYSTEM = "org.apache.hadoop.fs.s3a.S3AFileSystem"

# Those that mean the same on every machine. A profile or a token's file belongs to one.
_PORTABLE = (
    *("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "AWS_REGION", "AWS_DEFAULT_REGION"),
    *("AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3", "AWS_EC2_METADATA_DISABLED"),
)
_UNKNOWN_TO_HADOOP = ("AWS_PROFILE", "AWS_SHARED_CREDENTIALS_FILE", "AWS_WEB_IDENTITY_TOKEN_FILE")
_PROVIDERS = (
    "org.apache.hadoop.fs.s3a.TemporaryAWSCredentialsProvider",
    "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
    "software.amazon.awssdk.auth.credentials.DefaultCredentialsProvider",
)
_ANY_REGION = "us-east-1"  # requests are signed for a region, even where the store has none


def connector() -> Package:
    """It must be of the very Hadoop that Spark brings."""
    return Package(f"org.apache.hadoop:hadoop-aws:{jar_version(spark_jar('hadoop-client-api'))}", (), "s3", " --s3")


def portable_variables() -> dict[str, str]:
    return {name: os.environ[name] for name in _PORTABLE if os.environ.get(name)}


def hadoop_properties() -> dict[str, str]:
    endpoint = _endpoint()
    properties = {
        "fs.s3a.access.key": os.environ.get("AWS_ACCESS_KEY_ID"),
        "fs.s3a.secret.key": os.environ.get("AWS_SECRET_ACCESS_KEY"),
        "fs.s3a.session.token": os.environ.get("AWS_SESSION_TOKEN"),
        "fs.s3a.endpoint": endpoint,
        "fs.s3a.endpoint.region": _region(),
        "fs.s3a.path.style.access": endpoint and "true",
        "fs.s3a.aws.credentials.provider": ",".join(_PROVIDERS) if any(map(os.getenv, _UNKNOWN_TO_HADOOP)) else None,
    }
    return {key: value for key, value in properties.items() if value}


def arrow_system(bucket: str) -> fs.FileSystem:
    if endpoint := _endpoint():
        address = urlsplit(endpoint)
        return fs.S3FileSystem(endpoint_override=address.netloc, scheme=address.scheme, region=_region())
    return fs.FileSystem.from_uri(f"s3://{bucket}")[0]  # which asks Amazon for the bucket's region


def deltalake_options() -> dict[str, str]:
    endpoint = _endpoint()
    allow_http = "true" if endpoint and endpoint.startswith("http:") else None
    options = {"AWS_ENDPOINT_URL": endpoint, "AWS_REGION": _region(), "AWS_ALLOW_HTTP": allow_http}
    if endpoint and any(map(os.getenv, _UNKNOWN_TO_HADOOP)):  # with an endpoint, it would look at no profile
        options["AWS_FORCE_CREDENTIAL_LOAD"] = "true"
    return {key: value for key, value in options.items() if value}


def _endpoint() -> str | None:
    given = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    return given and (given if "://" in given else f"https://{given}").rstrip("/")


def _region() -> str | None:
    return os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION") or (_endpoint() and _ANY_REGION)
