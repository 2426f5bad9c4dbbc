"""Run the benchmarks and rewrite their tables and chart in docs/performance.md.

    python benchmarks/run.py               # everything
    python benchmarks/run.py logit mixed   # some areas
    python benchmarks/run.py --quick mev   # small sizes, printed only

Peers that are not installed are skipped. PYTHON_BIOGEME, PYTHON_LARCH and RSCRIPT name
interpreters of other environments.
"""

from __future__ import annotations

import argparse
import datetime
import importlib
import math
import os
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path

from harness import HERE, Row, Run

PAGE = HERE.parent / "docs" / "performance.md"
AREAS = sorted(path.stem.removeprefix("bench_") for path in HERE.glob("bench_*.py"))
HEADER = (
    "| Problem | Seconds | First call | Peak MB | Peer | Its seconds | Its MB | Times faster "
    "| Target |\n| :-- | --: | --: | --: | :-- | --: | --: | --: | :-- |"
)


def figure(value: float) -> str:
    return "" if math.isnan(value) else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def agrees(row: Row) -> bool:
    if row.peer is None or row.ours.llf is None or row.peer.llf is None:
        return True
    return abs(row.ours.llf - row.peer.llf) <= row.tolerance


def line(row: Row) -> str:
    ours, peer = row.ours, row.peer or Run("", math.nan)
    ratio = peer.seconds / ours.seconds if agrees(row) else math.nan
    targets = []
    if row.times is not None:
        verdict = (
            "not measured" if math.isnan(ratio) else "met" if ratio >= row.times else "**missed**"
        )
        targets.append(f"{row.times:,g} times: {verdict}")
    if row.target:
        targets.append(row.target + {None: "", True: ": met", False: ": **missed**"}[row.met])
    if not agrees(row):
        targets.append(f"**log-likelihoods differ**: {ours.llf:.3f} and {peer.llf:.3f}")
    cells = [row.problem, *map(figure, (ours.seconds, ours.first, ours.peak_mb)), peer.program]
    cells += [*map(figure, (peer.seconds, peer.peak_mb, ratio)), "; ".join(targets)]
    return f"| {' | '.join(cells)} |"


def section(area: str, quick: bool) -> tuple[str, bool]:
    """The area's Markdown, and whether all log-likelihoods agreed."""
    module, rows, texts = importlib.import_module(f"bench_{area}"), [], []
    for item in module.rows(quick):
        print(line(item) if isinstance(item, Row) else item, flush=True)
        (rows if isinstance(item, Row) else texts).append(item)
    notes = "\n".join(f"- {row.problem}: {row.note}" for row in rows if row.note)
    table = "\n".join([HEADER, *map(line, rows)]) if rows else ""
    parts = [f"### {module.TITLE}", table, notes, *texts]
    return "\n\n".join(filter(None, parts)), all(map(agrees, rows))


def machine() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "pandas", "numba"))
    return (
        f"Measured on {datetime.date.today()}: {found[1] if found else platform.machine()}, "
        f"{os.cpu_count()} cores, {memory:.0f} GiB; Python {platform.python_version()}, {packages}."
    ) + " Python cached no bytecode, which lengthens first calls." * sys.dont_write_bytecode


def rewrite(name: str, text: str) -> None:
    start, end, page = f"<!-- {name} -->", f"<!-- end {name} -->", PAGE.read_text()
    block = f"{start}\n{text}\n{end}"
    if start in page:
        PAGE.write_text(page[: page.index(start)] + block + page[page.index(end) + len(end) :])
    else:
        PAGE.write_text(f"{page}\n{block}\n")


def chart() -> None:
    """One bar for each ratio in the page's tables."""
    import matplotlib.pyplot as plt

    rows = [
        [cell.strip() for cell in text.split("|")[1:-1]] for text in PAGE.read_text().splitlines()
    ]
    bars = {
        f"{cells[0]} / {cells[4].rsplit(' ', 1)[0]}": float(cells[7].replace(",", ""))
        for cells in rows
        if len(cells) == 9 and cells[4][:1].isalpha() and re.fullmatch(r"[\d,.]+", cells[7])
        if not cells[4].startswith("mlogitpy") and "another machine" not in cells[4]
    }
    _, ax = plt.subplots(figsize=(10, 1 + 0.3 * len(bars)), layout="constrained")
    ax.bar_label(
        ax.barh(list(bars), list(bars.values())), list(map(figure, bars.values())), padding=3
    )
    ax.set(
        xscale="log",
        xlabel="Times faster than the peer",
        xlim=(1, 3 * max(bars.values(), default=1)),
    )
    ax.margins(y=0.01)
    ax.invert_yaxis()
    ax.spines[["top", "right"]].set_visible(False)
    plt.savefig(PAGE.with_suffix(".png"), dpi=100)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("areas", nargs="*", help=", ".join(AREAS))
    parser.add_argument("--quick", action="store_true", help="small sizes; leaves the docs alone")
    parser.add_argument("--print", action="store_true", help="full sizes; leaves the docs alone")
    options, agreed = parser.parse_args(), True
    if unknown := set(options.areas) - set(AREAS):
        parser.error(f"no benchmark {', '.join(unknown)}; choose from {', '.join(AREAS)}")
    sys.path.insert(0, str(HERE.parent))
    for area in options.areas or AREAS:
        text, same = section(area, options.quick)
        agreed &= same
        if not (options.quick or options.print):
            rewrite(area, text)
            rewrite("machine", machine())
            chart()
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
