"""Imports point one way: ways in, then stages, then kernels, then the shared vocabulary."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import pmuclean

PACKAGE = Path(pmuclean.__file__).parent
LAYERS = [
    {"errors", "frames", "settings", "config", "storage"},
    {"readers", "detect", "fill", "devices", "methods", "events", "forecast", "simulate"},
    {"lake"},
    {"engine"},
    {"stream"},
    {"spark"},
    {"stages", "report", "assess", "export"},
    {"cli", "api", "__init__", "__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def imports():
    """(part of the package, module that it imports) for every import."""
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((part, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield part, node.module


def test_no_layer_imports_a_higher_one():
    own = {(part, module.split(".")[1]) for part, module in imports() if module.startswith("pmuclean.")}
    assert [(part, used) for part, used in own if LEVEL[used] > LEVEL[part]] == []


@pytest.mark.parametrize(
    ("library", "users"),
    [
        ("pyspark", {"spark", "stages"}),
        ("torch", {"forecast", "spark", "stages"}),
        ("andes", set()),
        ("pandapower", set()),
    ],
)
def test_who_may_import(library, users):
    assert {part for part, module in imports() if module.split(".")[0] == library} <= users


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("pmuclean.clean, pmuclean.load_events, pmuclean.OnlineCleaner", "pyspark"),
        ("import pmuclean.stages.fill", "torch"),
    ],
)
def test_what_is_not_loaded(code, absent):
    script = f"import sys, pmuclean; {code}; sys.exit({{{absent!r}, 'torch'}} & set(sys.modules) or 0)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_the_public_names():
    assert all(callable(getattr(pmuclean, name)) for name in pmuclean.__all__)
    assert set(pmuclean.__all__) == {"read", "clean", "diagnose", "load_events", "OnlineCleaner", "PmucleanError"}
