"""What holds for every command."""

import io
import shutil
import sys
from importlib import metadata
from pathlib import Path

import pytest
import yaml

import cdr_env
from cdr_baselines.cli import build_app, main

ROOT = Path(__file__).parents[2]
COMMANDS = [each.name for each in build_app().registered_commands]


def in_code_page(monkeypatch, *words):
    """Run a command as Windows does when its output is redirected, and return that output."""
    streams = [io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True) for _ in range(2)]
    monkeypatch.setattr(sys, "stdout", streams[0])
    monkeypatch.setattr(sys, "stderr", streams[1])
    with pytest.raises(SystemExit) as stop:
        main([str(word) for word in words])
    return stop.value.code, *(stream.buffer.getvalue() for stream in streams)


def test_one_version_is_stated_everywhere(cdr):
    cited = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"]
    assert cdr_env.__version__ == metadata.version("cdr-env") == cited
    assert cdr("--version").out == f"cdr-env {cited}\n"


@pytest.mark.parametrize("command", COMMANDS)
def test_help_is_printed_in_a_narrow_code_page(monkeypatch, command):
    code, out, _ = in_code_page(monkeypatch, command, "--help")
    assert (code, command.encode() in out) == (0, True)


@pytest.mark.parametrize("command", ["validate", "run"])
def test_a_letter_that_the_code_page_lacks_is_escaped(monkeypatch, tmp_path, command):
    (file := tmp_path / "Łódź.yaml").write_text("extends: paper39")
    code, out, _ = in_code_page(monkeypatch, command, file)
    assert (code, b"\\u0141\xf3d\\u017a" in out) == (0, True)
    code, _, err = in_code_page(monkeypatch, command, tmp_path / "Ł.yaml")
    assert (code, b"\\u0141.yaml" in err) == (2, True)


def test_a_starter_that_was_printed_in_a_narrow_code_page_loads(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    shutil.copy(Path(__file__).with_name("two_buses.m"), "Łódź.m")
    Path("mine.yaml").write_bytes(in_code_page(monkeypatch, "new", "Łódź.m")[1])
    assert cdr_env.load_scenario("mine.yaml").network.n_buses == 2
