"""Compiling in other processes the kernels that a job will need next.

A job compiles each kernel as it comes to it, on one core. When it first has to, it starts a process
for each of the lists in `rehearsals.py`. Each kernel is compiled by whoever wants it first, and the
others read it from the disk.
"""

import atexit
import contextlib
import functools
import os
import subprocess
import sys

from heliolinc_db import kernel_cache

PARTS = ("growing", "seeding", "orbits")


def compile_ahead(n_cores: int) -> None:
    """Call it before a job that may link. It costs nothing once the kernels are on the disk."""
    kernel_cache.before_compiling = _start_processes if n_cores > 1 else None


@functools.cache
def _start_processes() -> None:
    """They end with this one. If any fails, the job compiles its kernels, and meets its error."""
    for part in PARTS:
        with contextlib.suppress(OSError):
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "heliolinc_db.jobs.rehearsals", part],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            atexit.register(_stop, process)


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()
