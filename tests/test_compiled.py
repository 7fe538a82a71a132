"""A cached kernel must not outlive a kernel that it calls, or an upgrade would run old code."""

import os
import subprocess
import sys

HEAD = "from pmuclean.frames.compiled import kernel\n"


def test_a_kernel_is_compiled_again_when_its_callee_changes(tmp_path):
    (tmp_path / "outer.py").write_text(f"{HEAD}from inner import size\n@kernel\ndef twice():\n    return 2 * size()\n")

    def result(size):
        (tmp_path / "inner.py").write_text(f"{HEAD}@kernel\ndef size():\n    return {size}\n")
        program = "from outer import twice; print(twice(), sum(twice.stats.cache_hits.values()))"
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
        return subprocess.check_output(
            [sys.executable, "-c", program], cwd=tmp_path, env=environment, text=True
        ).split()

    assert [result(1), result(1), result(4)] == [["2", "0"], ["2", "1"], ["8", "0"]]
