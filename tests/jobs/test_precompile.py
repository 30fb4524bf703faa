import subprocess
import sys

UNUSED = """
import importlib, pkgutil, heliolinc_db
from heliolinc_db import compiled
from heliolinc_db.cli.main import main

assert main(["compile"]) == 0
for module in pkgutil.walk_packages(heliolinc_db.__path__, "heliolinc_db."):
    if not module.name.endswith("__main__"):
        for name, value in vars(importlib.import_module(module.name)).items():
            if type(value) is compiled._Dispatcher and not value.signatures:
                print(module.name, name)
"""


def test_compile_leaves_no_kernel_for_later(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    done = subprocess.run([sys.executable, "-c", UNUSED], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    assert list(tmp_path.iterdir()) == []
