"""A signal ends a command, wherever it finds the main thread."""

import subprocess
import sys

import pytest

PROGRAM = """
import ctypes, signal, sys, time
from heliolinc_db.cli.commands.upkeep import server
from heliolinc_db.cli.main import main

def terminate():
    signal.raise_signal(signal.SIGTERM)

class Finalized:
    def __del__(self):
        terminate()

def changed():
    try:
        terminate()
    except BaseException as error:
        raise RuntimeError("no compiled object yet") from error

def command(_):
    try:
        {action}
        time.sleep(20)
        print("went on")
    finally:
        print("unwound")

server._stop = command
sys.exit(main(["stop"]))
"""


@pytest.mark.parametrize(
    "action", ["terminate()", "ctypes.CFUNCTYPE(None)(terminate)()", "Finalized()", "changed()"]
)
def test_a_signal_is_neither_lost_nor_a_traceback(action):
    """The last three are what numba's compiler does to it."""
    command = [sys.executable, "-c", PROGRAM.format(action=action)]
    ended = subprocess.run(command, capture_output=True, text=True)
    assert (ended.returncode, ended.stdout) == (130, "unwound\n")
    assert ended.stderr == "heliolinc-db: interrupted\n"
