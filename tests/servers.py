"""The servers of scripts/servers.sh, each on a free port of loopback."""

import ipaddress
import socket
import subprocess
import sys
from contextlib import suppress

import psutil

from tests.pipeline.processes import ROOT, kill_tree, own_env, wait_for

_READY = {"hdfs": "conf/core-site.xml", "yarn": "conf/yarn-site.xml"}  # they listen before they serve


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


class Server:
    def __init__(self, kind, folder, **variables):
        self.kind, self.folder, self.port = kind, folder, free_port()
        self.address = f"127.0.0.1:{self.port}"
        self._env = own_env(PYSPARK_PYTHON=sys.executable, **variables)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        words = [ROOT / "scripts/servers.sh", self.kind, str(self.port), self.folder]
        with (self.folder / "server.log").open("a") as log:
            self.process = subprocess.Popen(words, env=self._env, stdout=log, stderr=log)
        try:
            wait_for(self._is_ready, self.process, 0.2)
            assert all(ipaddress.ip_address(ip.removeprefix("::ffff:")).is_loopback for ip, _ in self._listening())
        except BaseException as error:
            self.kill()
            error.add_note((self.folder / "server.log").read_text()[-3000:])
            raise

    def kill(self):
        with suppress(psutil.NoSuchProcess):
            kill_tree(self.process.pid)
        self.process.wait()

    def _listening(self):
        return [c.laddr for c in psutil.Process(self.process.pid).net_connections() if c.status == psutil.CONN_LISTEN]

    def _is_ready(self):
        listens = self.port in [port for _, port in self._listening()]
        return listens and (self.folder / _READY.get(self.kind, "")).exists()
