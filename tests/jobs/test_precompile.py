import contextlib
import subprocess
import sys

import pytest

from heliolinc_db import kernel_cache
from heliolinc_db.errors import UserError
from heliolinc_db.jobs import precompile

UNUSED = """
import importlib, pkgutil, heliolinc_db
from heliolinc_db.cli.main import main
from heliolinc_db.jobs.compile_ahead import PARTS
from heliolinc_db.jobs.rehearsals import Rehearsal
from heliolinc_db.kernel_cache import KernelCache

assert main(["compile"]) == 0
kernels = {
    (module.name, name): value
    for module in pkgutil.walk_packages(heliolinc_db.__path__, "heliolinc_db.")
    if not module.name.endswith("__main__")
    for name, value in vars(importlib.import_module(module.name)).items()
    if isinstance(getattr(value, "_cache", None), KernelCache)
}
used = {key: len(kernel.signatures) for key, kernel in kernels.items()}
parts = Rehearsal().parts()
assert tuple(parts) == PARTS
for step in sum(parts.values(), []):
    step()
for key, kernel in kernels.items():
    if not 0 < used[key] == len(kernel.signatures):  # A rehearsal must compile what a job uses.
        print(*key, kernel.signatures)
"""


def test_compile_leaves_no_kernel_for_later(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    done = subprocess.run([sys.executable, "-c", UNUSED], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    assert list(tmp_path.iterdir()) == []


def test_compile_fails_if_it_can_keep_nothing(monkeypatch):
    monkeypatch.setattr(precompile, "open_database", lambda _: contextlib.nullcontext())
    monkeypatch.setattr(precompile, "_rehearse", lambda *_: None)
    monkeypatch.setattr(kernel_cache, "unsaved", ["compiled code cannot be kept"])
    with pytest.raises(UserError, match="cannot be kept"):
        precompile.precompile()
