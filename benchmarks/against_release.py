"""Time each benchmark of a release beside the same one in the working tree.

    python benchmarks/against_release.py 5146a17               # everything, as a table
    python benchmarks/against_release.py 5146a17 Probit MDCEV  # those whose names hold a word

Each version runs its own contender, in a process of its own. The two take turns, so that a change
in the machine's speed falls on both, and the ratio is the median of the turns.
"""

from __future__ import annotations

import argparse
import compileall
import gc
import importlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

HERE = Path(__file__).resolve().parent
_MARK = "RESULT "
_LONG, _PAIRS = 20, 3
_PASSES = ["gradient", "change", "call", "order 0", "order 1", "order 2"]
_NESTS = {"ground": ["car", "train"], "fast": ["car", "air"]}
_ELECTRICITY = {"draws": 600, "people": None}
_CITY = {"choosers": 2000, "homes": 1_000_000}
_GRAPHS = [(name, n) for name in ("CNL-1", "CNL-2", "N-MEV") for n in (10_000, 100_000, 500_000)]

#: Each benchmark's area, contender and arguments.
CASES = {
    **{f"Logit, {n:,}": ("logit", "ours", {"n": n}) for n in (20_000, 100_000, 1_000_000)},
    "Logit, traits only": (
        "logit",
        "ours",
        {"n": 100_000, "formula": "choice ~ 1 | z1 + z2 + z3 + z4 + z5"},
    ),
    "ModeCanada, cross-nested": (
        "mev",
        "canada",
        {"nests": _NESTS, "alloc": "free", "n_starts": 1},
    ),
    "ModeCanada, overlapping": ("mev", "canada", {"nests": _NESTS}),
    "ModeCanada, heteroscedastic": ("mev", "canada", {"heterosc": True, "quadrature": "laguerre"}),
    "Graph, 200 nests, 500,000": (
        "mev",
        "large",
        {"name": "scales", "size": 500_000, "rum": False},
    ),
    **{
        f"Graph, {name}, {size:,}": ("mev", "large", {"name": name, "size": size, "rum": True})
        for name, size in [*_GRAPHS, ("retail", 3_565)]
    },
    **{
        f"Passes, {name}, {size:,}": ("mev", "passes", {"name": name, "size": size})
        for name, size in _GRAPHS
    },
    "Electricity": ("mixed", "electricity", _ELECTRICITY | {"halton": True}),
    "Electricity, one thread": (
        "mixed",
        "electricity",
        _ELECTRICITY | {"halton": True, "threads": 1},
    ),
    "Electricity, passes": ("mixed", "evaluations", _ELECTRICITY),
    "Mixed, 10,000 people": ("mixed", "correlated", {"people": 10_000, "draws": 2_000}),
    **{f"Probit, {n:,} draws": ("probit", "fishing", {"draws": n}) for n in (40, 1000)},
    "Probit, 8 alternatives": ("probit", "simulated", {"situations": 10_000, "alternatives": 8}),
    "Four classes": ("probit", "electricity", {"classes": 4}),
    "MDCEV, ATUS": ("mdcev", "ours", {"n": 4413}),
    "MDCEV, forecast": ("mdcev", "our_forecast", {"n": 4413, "draws": 1000}),
    "MDCEV, cross-nested": ("mdcev", "recovery", {"problem": "households", "n": 4000}),
    "MDCEV, 32 goods": ("mdcev", "recovery", {"problem": "activities", "n": 6167}),
    "Sampled, iterative": ("sampling", "sampled_fit", _CITY | {"size": 500}),
    "Sampled, second sample": (
        "sampling",
        "sampled_fit",
        _CITY | {"size": 50, "strata": "district", "resample": True},
    ),
    "Streamed cross": ("sampling", "streamed_fit", _CITY | {"homes": 5_000}),
    "Dask, 50,000,000 rows": ("dask", "large_logit", {"folder": None, "limit_mb": 1500}),
    "Dask, mixed logit": ("dask", "mixed", {"people": 20_000, "folder": None}),
    "Dask, an empty iteration": ("dask", "empty_iterations", {"partitions": 100}),
}


class Version:
    """A process that has prepared one benchmark, and runs it when asked."""

    def __init__(self, root: Path, case: tuple) -> None:
        folders = [root / "benchmarks", root, root / "tests" / "support"]
        self.process = subprocess.Popen(
            [sys.executable, "-P", __file__, "--serve", json.dumps(case)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))},
        )

    def run(self) -> dict:
        print(file=self.process.stdin, flush=True)
        for line in self.process.stdout:
            if line.startswith(_MARK):
                return json.loads(line.removeprefix(_MARK))
        raise RuntimeError(f"{self.process.args} failed.")


def serve(area: str, contender: str, arguments: dict) -> None:
    timed = getattr(importlib.import_module(f"bench_{area}"), contender)(**arguments)
    for _ in sys.stdin:
        gc.collect()
        start, cpu = time.perf_counter(), time.process_time()
        value = timed()
        reply = {"seconds": time.perf_counter() - start, "cpu": time.process_time() - cpu}
        reply |= value if isinstance(value, dict) else {"llf": value}
        reply |= {f"order {k}": ns * 1e-9 for k, ns in enumerate(reply.pop("ns", ()))}
        print("\n" + _MARK + json.dumps(reply, default=float), flush=True)


def compared(roots: list[Path], case: tuple, seconds: float) -> list[tuple[dict, dict]]:
    """Turns of the release and the working tree, in one pair of processes, for about `seconds`."""
    with ExitStack() as stack:
        area, contender, arguments = case
        if "folder" in arguments:
            arguments = arguments | {"folder": stack.enter_context(tempfile.TemporaryDirectory())}
        if contender == "large_logit":
            importlib.import_module("bench_dask").write_files(arguments["folder"])
        versions, first = [], []
        for root in roots:
            versions.append(Version(root, (area, contender, arguments)))
            stack.callback(versions[-1].process.communicate)
            first.append(versions[-1].run())
        # The first call also loads code, which is lost in a long one.
        turns = [tuple(first)] if first[0]["seconds"] > _LONG else []
        end = time.perf_counter() + seconds
        while len(turns) < 2 or time.perf_counter() < end:
            order = 1 if len(turns) % 2 == 0 else -1
            turns.append(tuple([version.run() for version in versions[::order]][::order]))
    return turns


def lines(name: str, turns: list[tuple[dict, dict]]) -> Iterator[str]:
    """One for the whole call or, if the contender times some passes itself, one for each."""

    def ratio(key: str) -> str:
        return f"{statistics.median(now[key] / before[key] for before, now in turns):.2f}"

    before, now = turns[0]
    gain = "" if now.get("llf") is None else f"{now['llf'] - before['llf']:z.3f}"
    for key in [key for key in _PASSES if key in now] or ["seconds"]:
        label, cpu = (name, ratio("cpu")) if key == "seconds" else (f"{name}, {key}", "")
        best = [f"{min(run[key] for run in runs):.3g}" for runs in zip(*turns)]
        yield f"| {' | '.join([label, *best, ratio(key), cpu, str(len(turns)), gain])} |"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("release", help="a git revision")
    parser.add_argument("words", nargs="*")
    parser.add_argument("--seconds", type=float, default=3, help="of turns, for each pair")
    options = parser.parse_intermixed_args()
    release = HERE.parent / "build" / f"release-{options.release}"
    if not release.exists():  # It is kept for its compiled loops.
        release.mkdir(parents=True)
        archive = subprocess.check_output(["git", "archive", options.release], cwd=HERE.parent)
        subprocess.run(["tar", "-x"], input=archive, cwd=release, check=True)
    roots = [release, HERE.parent]
    os.environ["PYTHONWARNINGS"] = "ignore"
    for root in roots:
        compileall.compile_dir(root / "mlogitpy", quiet=1)
    print("| Benchmark | Release | Now | Ratio | In CPU time | Turns | Gain in log-likelihood |")
    print("| :-- |" + " --: |" * 6)
    for name, case in CASES.items():
        if not options.words or any(word in name for word in options.words):
            turns = compared(roots, case, options.seconds)
            # A process may be a few percent slow throughout, so quick cases get further pairs.
            for _ in range(_PAIRS - 1 if turns[0][0]["seconds"] < 1 else 0):
                turns += compared(roots, case, options.seconds)
            print(*lines(name, turns), sep="\n", flush=True)


if __name__ == "__main__":
    serve(*json.loads(sys.argv[2])) if sys.argv[1:2] == ["--serve"] else main()
