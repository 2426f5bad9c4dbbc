"""Every example in the README, the docs and the vignettes runs, and every link leads somewhere."""

import re
import warnings
from pathlib import Path

import nbformat
import pytest

import mlogitpy as ml

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOTEBOOKS = sorted((ROOT / "vignettes").glob("*.ipynb"))


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def run(sources, path, namespace):
    for source in sources:
        exec(compile(source, str(path), "exec"), namespace)


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda path: path.stem)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ml.MlogitWarning)  # Some examples show a doubt.
        run(blocks(page), page, {"__name__": "example"})


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_links(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(encoding="utf-8"), flags=re.S)
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", prose):
        assert (page.parent / target).exists(), target


def test_the_readme_lists_every_page_and_vignette():
    readme = PAGES[0].read_text(encoding="utf-8")
    for path in PAGES[1:] + NOTEBOOKS:
        assert path.relative_to(ROOT).as_posix() in readme


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_vignette(path, tmp_path, monkeypatch):
    """It runs, and warns only where its saved output does."""
    monkeypatch.chdir(tmp_path)
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in cells), "Commit vignettes with their output."
    namespace = {"__name__": "example", "display": print}
    for cell in cells:
        with warnings.catch_warnings():
            if "Warning" in str(cell.outputs):
                warnings.simplefilter("ignore", ml.MlogitWarning)
            run([cell.source], path, namespace)
