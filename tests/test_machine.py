"""Threads, progress bars and hints, on machines and terminals of several kinds."""

import io
import math
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations

import pytest

from mlogitpy import threads
from mlogitpy.errors import nearest
from mlogitpy.estimation.progress import Progress

QUOTAS = {
    "no groups": (None, {}, math.inf),
    "v2, free": ("0::/", {"cpu.max": "max 100000"}, math.inf),
    "v2, container": ("0::/", {"cpu.max": "150000 100000"}, 1.5),
    "v2, parent": ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "max 100000"}, 3),
    "v1, free": ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "9"}, math.inf),
    "v1, the host's path": (
        "3:memory:/x\n2:cpu,cpuacct:/docker/abc",
        {"cpu,cpuacct/cpu.cfs_quota_us": "50000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
        0.5,
    ),
    "garbled": ("nonsense", {"cpu.max": ""}, math.inf),
}


@pytest.mark.parametrize("machine", QUOTAS)
def test_the_default_threads_respect_a_quota(tmp_path, monkeypatch, machine):
    groups, settings, want = QUOTAS[machine]
    files = {f"sys/fs/cgroup/{name}": text for name, text in settings.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    quota = threads._quota(tmp_path)
    assert quota == want
    monkeypatch.setattr(threads, "_quota", lambda: quota)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert threads._cores() == {math.inf: 64, 1.5: 2, 3: 3, 0.5: 1}[want]


class Blas:
    """A library with one setting for the process or for each thread, under threadpoolctl 3.6."""

    def __init__(self, per_thread):
        self.settings, self.key = {}, threading.current_thread if per_thread else lambda: None

    def count(self):
        return self.settings.get(self.key(), 8)

    def limit(self, limits, user_api):
        blas, before = self, self.count()
        self.settings[self.key()] = limits

        class Limiter:
            def __enter__(self):
                return self

            def __exit__(self, *error):
                blas.settings[blas.key()] = before

            restore_original_limits = __exit__

        return Limiter()


def overlap(count):
    """`count` in a fit that outlasts an earlier one, then on each thread once both are over."""
    step, seen = threading.Barrier(2, timeout=30), []

    def later():
        with threads.using_threads(None):
            step.wait()
            step.wait()
            seen.append(count())
        seen.append(count())

    other = threading.Thread(target=later)
    with threads.using_threads(None):
        other.start()
        step.wait()
    step.wait()
    other.join()
    return [*seen, count()]


@pytest.mark.parametrize("per_thread", [False, True])
def test_overlapping_fits_hold_blas_and_give_it_back(monkeypatch, per_thread):
    blas = Blas(per_thread)
    monkeypatch.setattr(threads, "_blas", lambda: blas)
    assert overlap(blas.count) == [1, 8, 8]


@pytest.mark.parametrize("per_thread", [False, True])
@pytest.mark.parametrize("ends", list(permutations(range(3))))
def test_three_fits_may_end_in_any_order(monkeypatch, per_thread, ends):
    blas = Blas(per_thread)
    monkeypatch.setattr(threads, "_blas", lambda: blas)
    with ThreadPoolExecutor(1) as a, ThreadPoolExecutor(1) as b, ThreadPoolExecutor(1) as c:
        for _ in range(2):
            fits = [(thread, threads.using_threads(None)) for thread in (a, b, c)]
            for thread, fit in fits:
                thread.submit(fit.__enter__).result()
            for k, (thread, fit) in enumerate(fits[i] for i in ends):
                assert {fits[i][0].submit(blas.count).result() for i in ends[k:]} == {1}
                thread.submit(fit.__exit__, None, None, None).result()
            assert {thread.submit(blas.count).result() for thread, _ in fits} == {8}


def test_overlapping_fits_give_back_the_installed_blas():
    def count():
        return max(
            (lib["num_threads"] for lib in threads._blas().info() if is_blas(lib)), default=1
        )

    def is_blas(library):
        return library["user_api"] == "blas"

    before = count()
    assert overlap(count) == [1, before, before]


def two_steps():
    with Progress(True, "Fitting") as bar:
        bar.step("first")
        bar.step("second")
    return bar._steps


def test_the_bar_is_drawn(capsys):
    two_steps()
    assert "Fitting: iteration 1" in capsys.readouterr().err


class BrokenPipe(io.StringIO):
    def write(self, text):
        raise BrokenPipeError


def closed():
    stream = io.StringIO()
    stream.close()
    return stream


@pytest.mark.parametrize("stream", [lambda: None, closed, BrokenPipe])
def test_work_goes_on_without_a_stream_for_the_bar(monkeypatch, stream):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream())
        assert two_steps() == 2
    other = threading.Thread(target=two_steps, daemon=True)
    other.start()
    other.join(20)
    assert not other.is_alive()


def test_bars_can_be_switched_off():
    code = "from mlogitpy.estimation.progress import *\nwith Progress(True, 'x') as bar: bar.step()"
    environment = os.environ | {"TQDM_DISABLE": "1"}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.parametrize(
    ("name", "offered"),
    [
        ("ordered", None),
        ("label", None),
        ("robust", None),
        ("sede", "seed"),
        ("Weight ", "weights"),
        ("time", "in_vehicle_time"),
    ],
)
def test_only_a_near_name_is_offered(name, offered):
    hint = nearest(name, ["seed", "panel", "probit", "weights", "in_vehicle_time"])
    assert hint.partition(" Valid:")[0] == (f" Did you mean {offered!r}?" if offered else "")
