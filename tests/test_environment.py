"""Settings and limits that come from outside the program."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from plmc_numba import _control_groups, _memory
from plmc_numba._engine import threads
from plmc_numba._simd import compiler

ROOT = Path(__file__).parents[1]
PROGRAM = """
import plmc_numba as plmc
result = plmc.sample(plmc.Gaussian(cov=[1.0]), rng=0)
print(result)
print(result.draws.sum())
"""


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "setting",
    [{"PYTHONIOENCODING": "cp1252"}, {"NUMBA_NUM_THREADS": ""}, {"NUMBA_DISABLE_JIT": "1"}],
    ids=lambda setting: next(iter(setting)),
)
@pytest.mark.long
def test_a_setting_changes_nothing(setting):
    assert python(PROGRAM, **setting) == python(PROGRAM)


@pytest.mark.long
def test_without_jit_a_users_gradient_runs_in_python_and_the_kernels_still_compile(tmp_path):
    code = """
import warnings, plmc_numba as plmc
warnings.simplefilter("error")
seen = []
result = plmc.sample(plmc.Target(lambda x: seen.append(1) or x, 1), "olmc", 0.1, 10, 3)
print(len(seen) >= result.grad_calls.sum() == 30)
"""
    assert python(code, NUMBA_DISABLE_JIT="1", NUMBA_CACHE_DIR=str(tmp_path)).strip() == "True"


def test_the_kernel_cache_tells_bounds_checks_apart(tmp_path, monkeypatch):
    files, key = compiler._CacheFiles(str(tmp_path), "f"), ("signature", "cpu")
    files.save(key, "unchecked")
    with monkeypatch.context() as patch:
        patch.setattr(compiler.numba.config, "BOUNDSCHECK", 1)
        assert files.load(key) is None
        files.save(key, "checked")
    assert files.load(key) == "unchecked"


@pytest.mark.parametrize(
    ("files", "room"),
    [
        ({"sys/fs/cgroup/memory.max": "5000"}, 5000),
        (
            {
                "proc/self/cgroup": "0::/slurm/job_7/step_0",
                "sys/fs/cgroup/slurm/job_7/step_0/memory.max": "max",
                "sys/fs/cgroup/slurm/job_7/memory.max": "5000",
                "sys/fs/cgroup/slurm/job_7/memory.current": "3000",
                "sys/fs/cgroup/slurm/job_7/memory.stat": "anon 2500\ninactive_file 500",
            },
            2500,
        ),
        (
            {
                "proc/self/cgroup": "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0",
                "sys/fs/cgroup/memory/slurm/job_7/step_0/memory.limit_in_bytes": str(2**63 - 4096),
                "sys/fs/cgroup/memory/slurm/job_7/memory.limit_in_bytes": "4000",
                "sys/fs/cgroup/memory/slurm/job_7/memory.usage_in_bytes": "1000",
            },
            3000,
        ),
        (
            {
                "sys/fs/cgroup/memory.max": "5000",
                "sys/fs/cgroup/memory.current": "4900",
                "sys/fs/cgroup/memory.stat": "anon 600\nfile 4200\nshmem 1000\nactive_file 3000\n"
                "inactive_file 200\nslab_reclaimable 100",
            },
            5000 - 600 - 1000,
        ),
        (
            {
                "sys/fs/cgroup/memory/memory.limit_in_bytes": "5000",
                "sys/fs/cgroup/memory/memory.usage_in_bytes": "4900",
                "sys/fs/cgroup/memory/memory.stat": "active_file 7\ntotal_rss 900\n"
                "total_active_file 3000\ntotal_inactive_file 1000",
            },
            5000 - 900,
        ),
    ],
    ids=["container", "nested-v2", "nested-v1", "file-cache-v2", "file-cache-v1"],
)
def test_the_memory_guard_reads_every_control_group(files, room, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(_control_groups, "_ROOT", tmp_path)
    assert _memory.available() == room


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"sys/fs/cgroup/cpu.max": "max 100000"}, 64),
        ({"sys/fs/cgroup/cpu.max": "250000 100000"}, 3),
        ({"proc/self/cgroup": "0::/job/step", "sys/fs/cgroup/job/cpu.max": "5000 100000"}, 1),
        (
            {
                "proc/self/cgroup": "5:cpu,cpuacct:/job\n4:memory:/other",
                "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "-1",
                "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000",
                "sys/fs/cgroup/cpu/job/cpu.cfs_quota_us": "200000",
                "sys/fs/cgroup/cpu/job/cpu.cfs_period_us": "50000",
            },
            4,
        ),
    ],
    ids=["no-limit", "container", "nested-v2", "nested-v1"],
)
def test_the_default_threads_obey_a_cpu_quota(files, cores, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(_control_groups, "_ROOT", tmp_path)
    monkeypatch.setattr(threads, "_cpu_quotas", threads._cpu_quotas.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    assert threads.available_threads() == cores


def test_the_lowest_environment_pins_every_lower_bound():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    pinned = re.findall(r"^    (\S+==\S+)$", (ROOT / "tox.ini").read_text(encoding="utf-8"), re.M)
    extras = project["optional-dependencies"]
    bounds = project["dependencies"] + [each for extra in extras.values() for each in extra]
    # A pin names no extra of its own, as in dask[distributed].
    assert set(pinned) == {re.sub(r"(\[.*\])?>=", "==", each) for each in bounds}
