"""The cache of machine code, the helper process, and `cdr compile`."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from numba.core import config

import cdr_env
from cdr_env.compiled import cache, entry, sources
from cdr_env.compiled.cache import NoCacheWarning


def _double(value):
    return 2 * value


@pytest.fixture
def package(tmp_path, monkeypatch):
    """An empty package `cdr_env`. Its cache is the only one, but for the user's own folder."""
    (tmp_path / "cdr_env").mkdir()
    monkeypatch.setattr(sources, "ROOT", tmp_path)
    monkeypatch.setattr(config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    monkeypatch.setattr(_double, "__module__", "cdr_env.doubling")
    monkeypatch.setitem(sys.modules, "cdr_env.doubling", sys.modules[__name__])
    return tmp_path / "cdr_env"


@pytest.fixture
def compiles(package, capsys):
    """Call a new entry, as a new process would, and return whether it had to be compiled."""

    def call():
        assert entry(_double)(21) == 42
        return "compiling" in capsys.readouterr().err

    return call


@pytest.mark.parametrize(
    "statement",
    [
        "from cdr_env.part.limits import (\n    OTHER,\n    MOST as M,\n)",
        "from .limits import MOST",
        "from ..part import limits",
        "from . import limits",
        "from . import MOST",
        "from .limits import *",
        "import os, cdr_env.part.limits",
        "import cdr_env.part.limits as limits",
        "try:\n    from .limits import MOST\nexcept ImportError:\n    pass",
    ],
)
def test_every_form_of_import_is_followed_to_a_constants_sources(package, statement):
    (package / "part").mkdir()
    for name, text in {
        "part/kernels": statement,
        "part/__init__": "from .limits import MOST",
        "part/limits": "from ..base import f\ndef g():\n    return f()\nOTHER = 1\nMOST = g()",
        "base": "from cdr_env.root import SIZE\ndef f():\n    return SIZE",
        "root": "SIZE = 3",
    }.items():
        (package / f"{name}.py").write_text(text)
    found = {path.stem for path in sources.source_files("cdr_env.part.kernels")}
    assert found >= {"kernels", "limits", "base", "root"}


def test_a_record_type_brings_its_own_imports_and_not_its_neighbours(package):
    (package / "kernels.py").write_text("from .rows import Row")
    (package / "rows.py").write_text(
        "from .base import Base\nfrom .reader import read\n"
        "class Row(Base):\n    mw: float\ndef load():\n    return read()"
    )
    (package / "base.py").touch()
    (package / "reader.py").touch()
    found = [path.stem for path in sources.source_files("cdr_env.kernels")]
    assert found == ["base", "kernels", "rows"]


def test_the_solver_depends_on_its_kernels_and_not_on_the_simulation():
    found = sources.source_files("cdr_env.dispatch.fast.solve")
    assert {"lanes.py", "problem.py", "kernels.py"} <= {path.name for path in found}
    assert not {"simulation", "devices", "series"} & {path.parent.name for path in found}


def test_an_edit_to_an_imported_constant_compiles_again(package, compiles, monkeypatch):
    (package / "doubling.py").write_text("from .factor import FACTOR")
    (package / "factor.py").write_text("FACTOR = 2")
    assert [compiles(), compiles()] == [True, True]  # the files are newer than the code in memory
    monkeypatch.setattr(cache, "_IMPORTED_AT", np.inf)
    assert [compiles(), compiles()] == [True, False]
    (package / "factor.py").write_text("FACTOR = 3")
    assert compiles()


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-9], lambda data: data[:900] + b"?!" + data[902:]],
)
def test_a_damaged_file_is_compiled_again_and_replaced(package, compiles, damage):
    assert compiles()
    (file,) = package.rglob("*.nbc")
    file.write_bytes(damage(file.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_without_a_writable_cache_it_compiles_and_says_so(package, compiles):
    (package / "__pycache__").touch()  # a file in a folder's place stops even root
    (package.parent / "user").touch()
    with pytest.warns(NoCacheWarning, match="NUMBA_CACHE_DIR"):
        assert compiles()


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX permissions")
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("user_folder", ["user", "read-only/user"])
def test_a_read_only_cache_is_used(package, compiles, monkeypatch, user_folder):
    monkeypatch.chdir(package.parent)  # another user may not pass through the folders above
    monkeypatch.setattr(sources, "ROOT", Path())
    assert compiles()
    monkeypatch.setenv("XDG_CACHE_HOME", user_folder)
    for folder, mode in {".": 0o777, "cdr_env/__pycache__": 0o555, "read-only": 0o555}.items():
        os.makedirs(folder, exist_ok=True)
        os.chmod(folder, mode)
    if is_root := os.getuid() == 0:  # root can write anywhere
        os.setresuid(65534, 65534, 0)
    try:
        expected = Path("user/numba/cdr_env") if user_folder == "user" else None
        assert cache.writable_folder() == expected
        assert not compiles()
    finally:
        if is_root:
            os.setresuid(0, 0, 0)


def test_a_folder_that_refuses_a_file_is_tried_once_and_still_read(package, compiles, monkeypatch):
    """On Windows such a folder passes `os.access`."""
    assert compiles()
    refused, attempts, create = package / "__pycache__", [], os.open

    def create_elsewhere(path, *arguments, **keywords):
        if refused in (Path(path), Path(path).parent):
            attempts.append(path)
            raise PermissionError(13, "Permission denied")
        return create(path, *arguments, **keywords)

    monkeypatch.setattr(os, "open", create_elsewhere)
    assert cache.writable_folder() == cache.cache_folders()[-1]
    assert len(attempts) == 1
    assert not compiles()


def test_with_the_compiler_disabled_it_imports_and_explains():
    code = "import cdr_env; cdr_env.carbon_intensity(2, [0], [1], [9], [-9], [0], [9], [7])"
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", code], env=variables, capture_output=True)
    assert b"InputError: NUMBA_DISABLE_JIT is set" in done.stderr.splitlines()[-1]


SLOW_ENTRY = """
import fcntl, os, stat, time
class Slow:
    def _is_worth_a_process(self, signature):
        return True
    def _load(self, signature):
        if signature:  # in the helper, which holds a lock for as long as it lives
            import colorsys
            assert not stat.S_ISFIFO(os.fstat(0).st_mode)  # on Windows, NumPy would never load
            fcntl.flock(lock := open("lock", "w"), fcntl.LOCK_EX)
            open("started", "w").close()
        time.sleep(60)
"""


@pytest.mark.skipif(os.name == "nt" or os.cpu_count() < 2, reason="needs flock and two cores")
def test_the_helper_ignores_the_working_folder_and_ends_with_a_killed_parent(tmp_path):
    import fcntl

    (tmp_path / "slow.py").write_text(SLOW_ENTRY)
    (work := tmp_path / "work").mkdir()
    for name in ("operator", "colorsys"):
        (work / f"{name}.py").write_text("open('ran', 'w')")
    code = f"import sys; from cdr_env.compiled import prepare; sys.path[:0] = '', {str(tmp_path)!r}"
    code += "; from slow import Slow; prepare((Slow(),), (Slow(), 1))"
    with subprocess.Popen([sys.executable, "-P", "-c", code], cwd=work) as parent:
        while parent.poll() is None and not (work / "started").exists():
            time.sleep(0.05)
        parent.send_signal(signal.SIGKILL)
    killed_at = time.monotonic()
    with open(work / "lock") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
    assert time.monotonic() - killed_at < 30  # left alone, the helper sleeps for 60 s
    assert (work / "started").exists()
    assert not (work / "ran").exists()


def test_cdr_compile_reaches_every_entry(cdr, monkeypatch):
    reached, load = set(), entry._load

    def record(self, signature):
        reached.add(f"{self._function.__module__}.{self._function.__name__}")
        return load(self, signature)

    monkeypatch.setattr(entry, "_load", record)
    assert Path(cdr("compile", "--json").json()["folder"]).is_dir()
    declared = {
        f"{'.'.join(path.relative_to(sources.ROOT).with_suffix('').parts)}.{rest.split('(')[0]}"
        for path in Path(cdr_env.__file__).parent.rglob("*.py")
        for rest in path.read_text(encoding="utf-8").split("\n@entry\ndef ")[1:]
    }
    assert reached == declared
