"""What executors get, and how the kernels that they compile serve the next run."""

import os
import subprocess
import sys
import tarfile

from pmuclean.spark.shipping import keep, new_kernels, pack

KERNEL = """
from importlib.resources import files
from numba import njit

@njit(cache=True)
def double(x):
    return 2 * x

print(double(int(files("shipped").joinpath("model.bin").read_bytes())), len(double.stats.cache_misses))
"""


def test_an_executor_without_a_home_compiles_only_in_the_first_run(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    (package := tmp_path / "shipped").mkdir()
    (package / "__init__.py").write_text(KERNEL)
    (package / "model.bin").write_bytes(b"21")

    for run, n_compiled in (("first", 1), ("second", 0)):
        pack(package, tmp_path / "package.tar.gz")
        with tarfile.open(tmp_path / "package.tar.gz") as archive:
            archive.extractall(unpacked := tmp_path / run / "shipped", filter="data")
        words, env = [sys.executable, "-c", "import shipped"], {"HOME": os.devnull}
        said = subprocess.check_output(words, cwd=unpacked.parent, env=env, text=True)
        assert said.split() == ["42", str(n_compiled)]
        kernels = new_kernels(unpacked)
        assert len(kernels) == n_compiled
        assert not new_kernels(unpacked)
        keep(package, kernels)
