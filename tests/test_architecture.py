"""Imports follow the layers of docs/architecture.md, and the wheel lists every subpackage."""

import ast
import re
from pathlib import Path

import mlogitpy

PACKAGE = Path(mlogitpy.__file__).parent
ROOT = Path(__file__).parent.parent


def layers():
    table = (
        (ROOT / "docs" / "architecture.md")
        .read_text(encoding="utf-8")
        .split("## Layers")[1]
        .split("##")[0]
    )
    rows = [line.split("|")[1] for line in table.splitlines() if line.startswith("| `")]
    return {name: k for k, row in enumerate(rows) for name in re.findall(r"`(\w+)", row)} | {
        "version": 0
    }


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "mlogitpy":
            yield from node.module.split(".")[1:2] or [alias.name for alias in node.names]


def test_no_import_runs_against_the_flow():
    rank, against = layers() | {"datasets": layers()["data"]}, []
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if own != "__init__":
            against += [
                f"{path.name} imports {name}" for name in imported(path) if rank[name] > rank[own]
            ]
    assert not against


def test_every_subpackage_is_listed():
    listed = (ROOT / "setup.cfg").read_text().split()
    for path in PACKAGE.rglob("__init__.py"):
        assert ".".join(path.parent.relative_to(PACKAGE.parent).parts) in listed
