"""What is compiled, for which CPU, and when."""

import os
import platform
import re
import subprocess
import sys

import numba
import numpy as np
import pytest

import plmc_numba as plmc
from plmc_numba._engine.block import BLOCK
from plmc_numba._schemes import lmc
from plmc_numba._simd import compiler, product, random
from plmc_numba._simd.linking import MATRIX

RUN = """
import sys, numpy as np, plmc_numba as plmc
rng = np.random.default_rng(0)
target = plmc.LogisticRegression(rng.normal(size=(300, 21)), rng.integers(2, size=300))
result = plmc.sample(target, "uplmc", step_size=0.05, n_steps=20, n_chains=7, rng=0, init=0.0)
np.save(sys.argv[1], result.draws)
"""


def python(code, *arguments, **environment):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
@pytest.mark.parametrize(
    ("kernel", "signature", "instruction"),
    [
        (
            random.fill_normals,
            (numba.uint64[:, ::1], numba.int64[::1], numba.float64[::1], MATRIX),
            "sqrt",
        ),
        (
            product.multiply,
            (MATRIX, numba.float64[:, :, ::1], MATRIX, numba.int64),
            r"(fmadd\d+|mul)",
        ),
        (lmc.step, (BLOCK,), "add"),
    ],
    ids=["normals", "product", "step"],
)
def test_hot_loops_are_vectorised(kernel, signature, instruction):
    fresh = compiler.uncached(kernel.py_func)
    fresh.compile(signature)
    assembly = fresh.inspect_asm(signature)
    packed, scalar = (len(re.findall(rf"\bv?{instruction}{kind}d\b", assembly)) for kind in "ps")
    # The step keeps scalar code too, for a target of one dimension.
    assert packed > 0 and (scalar == 0 or kernel is lmc.step)


@pytest.mark.long
def test_a_generic_cpu_agrees_and_a_second_process_compiles_nothing(tmp_path):
    python(RUN, tmp_path / "native.npy")
    watch = (
        "import numba.core.event as e; e.register('numba:compile', log := e.RecordingListener())"
    )
    assert python(f"{watch}{RUN}print(len(log.buffer))", tmp_path / "native.npy").strip() == "0"
    python(RUN, tmp_path / "generic.npy", NUMBA_CPU_NAME="generic")
    native, generic = (np.load(tmp_path / f"{cpu}.npy") for cpu in ("native", "generic"))
    np.testing.assert_allclose(generic, native, atol=1e-10)


def test_cache_files_refuse_other_sources_and_damage(tmp_path, monkeypatch):
    files, key = compiler._CacheFiles(str(tmp_path), "f"), ("signature", "cpu")
    files.save(key, "code")
    assert files.load(key) == "code"
    with monkeypatch.context() as patch:
        patch.setattr(compiler, "_SOURCES", b"edited")
        assert files.load(key) is None
    (stored,) = tmp_path.glob("*.nbc")
    stored.write_bytes(stored.read_bytes()[:-1])
    assert files.load(key) is None


def test_import_is_light_and_changes_no_global_setting():
    code = """
import os, sys, numba, numpy, threadpoolctl
def settings():
    config = {k: repr(v) for k, v in vars(numba.config).items() if k.isupper()}
    return config, dict(os.environ), threadpoolctl.threadpool_info(), numpy.geterr()
before = settings()
import plmc_numba
assert settings() == before
print(sorted({"ot", "pandas", "seaborn", "matplotlib", "reproduce"} & set(sys.modules)))
"""
    assert python(code).strip() == "[]"
    assert set(plmc.__all__) == {name for name in vars(plmc) if not name.startswith("_")}
