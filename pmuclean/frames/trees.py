"""Boosted trees that ship with the package, in XGBoost's binary JSON: loading one runs no code."""

import lzma
import pkgutil
from pathlib import Path

from xgboost import Booster

_PACKAGE = Path(__file__).parent.parent


def load_trees(path: Path) -> Booster:
    """The package may be a zip, as `--py-files` ships it."""
    packed = path.read_bytes() if path.exists() else pkgutil.get_data("pmuclean", path.relative_to(_PACKAGE).as_posix())
    return Booster({"nthread": 1}, model_file=bytearray(lzma.decompress(packed or b"")))


def save_trees(trees: Booster, path: Path) -> None:
    path.write_bytes(lzma.compress(trees.save_raw("ubj")))
