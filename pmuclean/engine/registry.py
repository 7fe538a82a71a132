"""Detectors and fillers by name. Each is imported when first used, as some take seconds to load.

The settings allow only these names. `assess` also gives the import paths of its baselines.
"""

from pkgutil import resolve_name

from pmuclean.frames.contracts import Detector, Filler

DETECTORS = {
    "ensemble": "pmuclean.detect.ensemble:detect_ensemble",
    "rules": "pmuclean.detect.rules:detect_rules",
    "published": "pmuclean.methods.published:detect_published",
    "hankel": "pmuclean.methods.hankel:detect_hankel",
}

FILLERS = {
    "boosted": "pmuclean.fill.boosted:fill_boosted",
    "line": "pmuclean.fill.line:fill_line",
    "published": "pmuclean.methods.published:fill_published",
    "hankel": "pmuclean.methods.hankel:fill_hankel",
    "olap": "pmuclean.methods.hankel:fill_olap",
    "page": "pmuclean.methods.page:fill_page",
}


def detector(name: str) -> Detector:
    return resolve_name(DETECTORS.get(name, name))


def filler(name: str) -> Filler:
    return resolve_name(FILLERS.get(name, name))
