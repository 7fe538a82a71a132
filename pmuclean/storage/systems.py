"""Choose the client for a path or URI."""

import errno
import os
import re
from functools import cache, lru_cache
from pathlib import Path

from pyarrow import fs

from pmuclean.errors import PmucleanError
from pmuclean.storage import hadoop, s3
from pmuclean.storage.hadoop_files import HadoopFiles
from pmuclean.storage.locations import Location, Uri, local_path, remote_uri

# The stores for which Arrow and `deltalake` have clients of their own, which need no Java and take their credentials
# from the environment; and the properties which show that Hadoop was told how to get in instead.
_HADOOP_ACCESS = {
    **dict.fromkeys(
        s3.SCHEMES,
        r"fs\.s3a\.(bucket\.|endpoint|access\.key|aws\.credentials|assumed\.role|proxy|.*encryption)"
        r"|.*security\.credential\.provider\.path",
    ),
    **dict.fromkeys(("abfs", "abfss", "az", "azure"), r"fs\.azure\.account\."),
    **dict.fromkeys(("gs", "gcs"), r"fs\.gs\.auth\.|google\.cloud\.auth\."),
}


def needs_hadoop(uri: Uri) -> bool:
    if uri.scheme not in _HADOOP_ACCESS:
        return True
    if not uri.authority:
        raise PmucleanError(f"{uri}: names no bucket. Write {uri.scheme}://BUCKET/PATH.")
    return any(re.match(_HADOOP_ACCESS[uri.scheme], key) for key in hadoop.given_keys())


def locate(location: Location) -> tuple[fs.FileSystem, str]:
    """The file system of a path or URI, and the path within it."""
    if (uri := remote_uri(location)) is None:
        return fs.LocalFileSystem(), os.path.normpath(local_path(location))  # resolve() would rename links
    if needs_hadoop(uri):
        return _hadoop_system(hadoop.client(uri.scheme), uri.root), uri.path or "/"
    if uri.scheme in s3.SCHEMES:
        return _s3_system(uri.authority, *s3.portable_variables().values()), uri.authority + uri.path
    system, bucket = fs.FileSystem.from_uri(f"{uri.root}/")
    return system, bucket.rstrip("/") + uri.path


def sync(*files: str) -> None:
    """Have these files of this machine, and their names, outlast a loss of power. A store does that by itself."""
    local = [Path(file) for file in files if remote_uri(file) is None]
    for path in (*local, *{file.parent for file in local}):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some mounts cannot
                raise
        finally:
            os.close(descriptor)


@lru_cache(maxsize=8)
def _hadoop_system(client: hadoop.Client, root: str) -> fs.FileSystem:
    return fs.PyFileSystem(HadoopFiles(client, root))


@cache
def _s3_system(bucket: str, *variables: str) -> fs.FileSystem:
    """One client, with its open connections, for as long as the variables stay the same."""
    return s3.arrow_system(bucket)
