"""Machine code from the disk is never stale, damaged or for another CPU, and is always found."""

import errno
import fcntl
import sys
import types

import pytest
from numba.core import codegen
from numba.core.errors import TypingError

from heliolinc_db import compiled, kernel_cache


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Declares a kernel afresh, as a new process would. Gives its result, and if it was loaded."""
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    monkeypatch.setattr(kernel_cache, "unsaved", [])
    monkeypatch.setattr(kernel_cache, "before_compiling", None)
    path = tmp_path / "package/module.py"
    path.parent.mkdir()

    def run(factor, argument=1):
        path.write_text(f"FACTOR = {factor}\ndef scaled(x): return FACTOR * x\n")
        compiled._stamp.cache_clear()
        compiled._source.cache_clear()
        monkeypatch.setitem(sys.modules, "module", module := types.ModuleType("module"))
        exec(compile(path.read_text(), str(path), "exec"), vars(module))
        kernel = compiled.kernel(module.scaled)
        return kernel(argument), bool(kernel.stats.cache_hits)

    return run


def forbid_writing(monkeypatch, folder):
    write = kernel_cache._write_whole

    def refuse(path, content):
        if path.is_relative_to(folder):
            raise OSError(errno.EROFS, "Read-only file system")
        write(path, content)

    monkeypatch.setattr(kernel_cache, "_write_whole", refuse)


def test_an_edit_replaces_the_code_for_each_type(run, tmp_path):
    assert [run(2), run(2, 0.25), run(2), run(2, 0.25)] == [(2, 0), (0.5, 0), (2, 1), (0.5, 1)]
    assert [run(3), run(3)] == [(3, False), (3, True)]
    assert len(list((tmp_path / "package/__pycache__").iterdir())) == 2


def test_a_failed_write_leaves_nothing_stale_and_is_told(run, tmp_path, monkeypatch, caplog):
    run(2)
    with monkeypatch.context() as patch:
        forbid_writing(patch, tmp_path)
        assert run(3) == (3, False)
    assert "cannot be kept" in caplog.text and "Read-only file system" in caplog.text
    assert [run(3), run(3)] == [(3, False), (3, True)]


def test_two_kinds_of_cpu_never_share_code(run, tmp_path, monkeypatch):
    run(2)
    (first,) = tmp_path.rglob("*.nbi")
    with monkeypatch.context() as patch:
        patch.setattr(codegen.CPUCodegen, "magic_tuple", lambda _: ("x86_64", "another", ""))
        assert [run(2), run(2)] == [(2, False), (2, True)]
    assert run(2) == (2, True)
    (second,) = set(tmp_path.rglob("*.nbi")) - {first}
    second.replace(first)
    assert run(2) == (2, False)


@pytest.mark.parametrize(
    "damage",
    [
        lambda _: b"",
        lambda whole: whole[: len(whole) // 2],
        lambda whole: whole[:900] + bytes([whole[900] ^ 1]) + whole[901:],
    ],
)
def test_a_damaged_file_is_replaced(run, tmp_path, damage):
    run(2)
    (file,) = tmp_path.rglob("*.nbi")
    file.write_bytes(damage(file.read_bytes()))
    assert [run(2), run(2)] == [(2, False), (2, True)]


def test_a_read_only_install_uses_what_it_has_and_keeps_the_rest(run, tmp_path, monkeypatch):
    run(2)
    forbid_writing(monkeypatch, tmp_path / "package")
    assert [run(2), run(2, 0.5), run(2, 0.5)] == [(2, True), (1, False), (1, True)]
    assert len(list((tmp_path / "user").rglob("*.nbi"))) == 1
    assert not kernel_cache.unsaved


def test_a_chosen_folder_is_the_only_one(run, tmp_path, monkeypatch):
    run(2)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "chosen"))
    assert [run(2), run(2)] == [(2, False), (2, True)]
    assert len(list((tmp_path / "chosen").rglob("*.nbi"))) == 1


def test_a_kernel_that_another_process_is_compiling_is_waited_for(run, tmp_path, monkeypatch):
    run(2)
    (kept,) = tmp_path.rglob("*.nbi")
    unfinished = kept.rename(tmp_path / "unfinished")
    with kept.with_name(f".{kept.name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)

        def finish(_seconds):
            unfinished.rename(kept)
            lock.close()

        monkeypatch.setattr(
            kernel_cache, "time", types.SimpleNamespace(sleep=finish, monotonic=int)
        )
        assert run(2) == (2, True)
    assert list(kept.parent.iterdir()) == [kept]


def test_a_kernel_that_fails_to_compile_is_unlocked(run, tmp_path):
    with pytest.raises(TypingError):
        run(None)
    assert not list(tmp_path.rglob("*.lock"))
