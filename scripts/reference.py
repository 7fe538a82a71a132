"""Write docs/tables.md and docs/settings.md from the declarations in the code. A test fails when they drift."""

import json
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import pyarrow as pa
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from pmuclean.frames.quality import MEANINGS
from pmuclean.lake.bookkeeping import RUNS
from pmuclean.lake.catalog import TOLD, WRITTEN_BY
from pmuclean.lake.schema import Table
from pmuclean.settings import Config

DOCS = Path(__file__).resolve().parent.parent / "docs"
MARK = "<!-- The rest is written by scripts/reference.py. -->\n"

_TYPES = {"int8": "byte", "int32": "int", "int64": "long", "bool": "boolean", "date32[day]": "date"}


def tables() -> str:
    lines = ["## Quality codes", "", "| Code | Name | Meaning |", "|---|---|---|"]
    lines += [f"| {code:d} | `{code.name.lower()}` | {meaning} |" for code, meaning in MEANINGS.items()]
    for stage, written in (*WRITTEN_BY.items(), ("every stage", (RUNS,)), ("the operator", TOLD)):
        for table in written:
            lines += _table(table, stage)
    return "\n".join(lines)


def _table(table: Table, stage: str) -> list[str]:
    facts = f"Written by {stage}{'; partitioned by `date`' * table.daily}{'; for BI tools' * table.for_bi}."
    lines = ["", f"## {table.name}", "", f"{table.comment} {facts}", "", "| Column | Type | Holds |", "|---|---|---|"]
    for column in table.columns:
        if not (column.needs_channel or "").endswith(("_b", "_c")):
            name = f"`{column.name}` †" if column.needs_channel else f"`{column.name}`"
            lines.append(f"| {name} | {_type(column.type)} | {_cell(column.comment)} |")
    if any(column.needs_channel for column in table.columns):
        lines += [
            "",
            "† Likewise for phases `b` and `c`. Added with the first such value; null in earlier rows.",
        ]
    return lines


def _type(arrow: pa.DataType) -> str:
    if pa.types.is_list(arrow):
        return f"array of {_type(arrow.value_type)}"
    return "timestamp" if pa.types.is_timestamp(arrow) else _TYPES.get(str(arrow), str(arrow))


def settings() -> str:
    lines = []
    for name, section in Config.sections().items():
        lines += ["", f"## {name}", "", "| Key | Default | Meaning |", "|---|---|---|"]
        for key, field in type(section).model_fields.items():
            lines.append(f"| `{name}.{key}` | {_default(getattr(section, key))} | {_meaning(field)} |")
    return "\n".join(lines[1:])


def _default(value: Any) -> str:
    return "unset" if value is None else f"`{json.dumps(to_jsonable_python(value))}`"


def _meaning(field: FieldInfo) -> str:
    choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
    listed = f" One of {', '.join(f'`{choice}`' for choice in choices)}." if choices else ""
    return _cell(field.description or "") + listed


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


def pages() -> dict[Path, str]:
    """Each page as it should be: its own introduction, then the generated part."""
    parts = {DOCS / "tables.md": tables(), DOCS / "settings.md": settings()}
    return {
        path: f"{path.read_text(encoding='utf-8').partition(MARK)[0]}{MARK}\n{part}\n" for path, part in parts.items()
    }


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8")
