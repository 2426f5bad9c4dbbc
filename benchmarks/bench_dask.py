"""Fits on a local Dask cluster of two worker processes with one thread each."""

import atexit
import logging
import os
import tempfile
from pathlib import Path

import numpy as np
from bench_logit import FORMULA, XS, simulated
from harness import Row, measure, memory_mb

TITLE = "Dask"
WORKERS = 2


def local_client(memory_limit):
    from distributed import Client

    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
    client = Client(n_workers=WORKERS, threads_per_worker=1, memory_limit=memory_limit, **settings)
    atexit.register(client.close)
    return client


def write_files(folder, files=100, each=50_000):
    """Parquet files of `each` situations, and their size as a frame in MB."""
    size = 0
    for k in range(files):
        part = simulated(each, seed=k, first=k * each)
        part.to_parquet(Path(folder, f"part.{k:04}.parquet"), index=False)
        size += part.memory_usage().sum() / 2**20
    return size


def large_logit(folder, limit_mb):
    import dask.dataframe as dd

    import mlogitpy as ml

    client = local_client(f"{limit_mb}MiB")
    workers = client.run(os.getpid)

    def fit():
        result = ml.mlogit(FORMULA, dd.read_parquet(folder), progress=False)
        assert result.converged and result.bse.notna().all()
        truth = np.random.default_rng(0).uniform(-1, 1, 5)
        return {
            "llf": result.llf,
            "worst_z": ((result.params[XS] - truth) / result.bse[XS]).abs().max(),
            "iterations": result.iterations,
            "worker_mb": max(client.run(memory_mb, "VmHWM").values()),
            "restarted": client.run(os.getpid) != workers,
        }

    return fit


def panel(people):
    data, rng = simulated(10 * people).query("alt < 4"), np.random.default_rng(2)
    data["panel_id"] = data.chid // 10
    tastes = rng.normal(0.5, 1.0, (people, 5))[data.panel_id]
    utility = (data[XS] * tastes).sum(axis=1) + rng.gumbel(size=len(data))
    return data.assign(choice=utility == utility.groupby(data.chid).transform("max"))


def mixed(people, draws="sobol", folder=None):
    import dask.dataframe as dd

    import mlogitpy as ml

    data = panel(people)
    if folder is not None:
        local_client("4GiB")
        dd.from_pandas(data, npartitions=2 * WORKERS).to_parquet(folder, write_index=False)
        data = dd.read_parquet(folder)
    formula, rpar = f"choice ~ {' + '.join(XS)} | 0", dict.fromkeys(XS, "n")
    model = dict(rpar=rpar, correlation=True, draws=draws, progress=False)
    return lambda: ml.mlogit(formula, data, **model).llf


def empty_iterations(partitions):
    """An iteration on so little data that only the scheduling and the messages take time."""
    import dask.dataframe as dd
    from internals import model_of, problem_of, theta_of

    import mlogitpy as ml

    local_client("4GiB")
    data = dd.from_pandas(simulated(20 * partitions), npartitions=partitions)
    fit = ml.mlogit(FORMULA, data, maxiter=0)
    held, model, theta = problem_of(fit).hold(), model_of(fit), theta_of(fit)

    def iteration():
        held.total(lambda block: model.evaluate(theta, block, 2))

    iteration()
    return iteration


def rows(quick):
    files, each, limit = (4, 2_000, 1500) if quick else (100, 50_000, 1500)
    with tempfile.TemporaryDirectory() as folder:
        size = write_files(folder, files, each)
        run = measure(large_logit, repeats=1, folder=folder, limit_mb=limit)
    found = run.figures
    yield Row(
        f"Logit, {10 * each * files:,} rows of Parquet",
        run,
        target="workers with less memory than the data",
        met=WORKERS * limit < size and not found["restarted"],
        note=f"{size:,.0f} MB as a frame, on {WORKERS} workers limited to {limit:,} MB each, which "
        f"peaked at {found['worker_mb']:,.0f} MB and spilled the rest to disk. Peak MB is the "
        f"client's. {found['iterations']} iterations; the generic coefficients are within "
        f"{found['worst_z']:.1f} standard errors of the truth.",
    )

    for draws, people in (("sobol", 20_000), ("adaptive", 8_000)):
        given = dict(repeats=2, people=300 if quick else people, draws=draws)
        threaded = measure(mixed, **given)
        with tempfile.TemporaryDirectory() as folder:
            spread = measure(mixed, folder=folder, **given)
        assert abs(spread.llf - threaded.llf) < 1e-3
        overhead = spread.seconds / threaded.seconds - 1
        yield Row(
            f"Mixed logit on workers, {given['people']:,} people, {draws} draws",
            spread,
            target=f"{overhead:+.0%} beside threads, of at most 30%",
            met=overhead <= 0.3,
            note="10 choices each, 5 correlated coefficients.",
        )

    seconds = measure(empty_iterations, repeats=5, partitions=100).seconds
    yield (
        f"An iteration over 100 nearly empty partitions, with a Hessian of 59 parameters, takes "
        f"{seconds:.2f} s here. That bounds the fixed cost of an iteration on 100 workers with a "
        "partition each, since here two cores do the work of the scheduler and of all workers. To "
        "it add one worker's share of the computing, and the network's delay for 28 kB per "
        "partition. This is an extrapolation: no cluster of that size was measured."
    )
