"""Compile samplers on another core, while this one has other work."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterable, Iterator

# Compiled code goes to the disk cache, where the caller finds it. Compiling makes little garbage.
_PROGRAM = """
import gc, sys
gc.disable()
import plmc_numba as plmc
for method in sys.argv[1:]:
    plmc.sample(plmc.Gaussian(cov=[1]), method, 0.01, 1, 1)
"""


def usable_cores() -> int:
    import joblib
    import numba

    return int(min(joblib.cpu_count(), numba.config.NUMBA_NUM_THREADS))


@contextlib.contextmanager
def in_the_background(methods: Iterable[str]) -> Iterator[None]:
    """Only a head start: whatever is not ready when it is needed is compiled as usual."""
    if usable_cores() < 2:
        yield
        return
    command = [sys.executable, "-P", "-c", _PROGRAM, *dict.fromkeys(methods)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, env=environment, stdout=quiet, stderr=quiet) as process:
        try:
            yield
        finally:
            process.kill()
