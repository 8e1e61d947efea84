"""The README's and the manual's examples run, and their links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest
import typer

import cdr_env
from cdr_baselines.cli import build_app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return [block for language, block in found if language in languages]


TUTORIAL = ROOT / "docs/tutorial.md"
WITH_EXAMPLES = [page for page in PAGES if page != TUTORIAL and blocks(page, "python")]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_command_line_shown_is_one_that_cdr_takes():
    app = typer.main.get_command(build_app())
    shown = "".join(block for page in PAGES for block in blocks(page, "sh", ""))
    lines = re.findall(r"^ *(?:\$ )?(?:\S*/)?cdr ([^>|\n]*)", shown.replace("\\\n", " "), re.M)
    lines = [re.sub(r"\$\w+", "0", line) for line in lines]  # the variables of shell loops
    assert len(lines) > 10
    for line in lines:
        name, *arguments = shlex.split(line, comments=True)
        app.commands[name].make_context(name, arguments)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_python_examples_run_and_print_no_missing_value(page, tmp_path, monkeypatch, capsys):
    """They run in a folder with the two files that the manual takes a reader to have."""
    monkeypatch.chdir(tmp_path)
    Path("mine.yaml").write_text("extends: paper39")
    rows = "".join(f"2024-01-15 {hour:02}:00,{100 + hour}\n" for hour in range(24))
    Path("load.csv").write_text(f"Zeit,Last [MW]\n{rows}")
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), names)
        printed = capsys.readouterr().out
        assert bool(printed) == ("print(" in block)
        assert not re.search(r"\b(nan|NaN|None)\b", printed), block


@pytest.mark.tutorial
def test_the_tutorial_leads_to_a_policy_that_scores_well(cdr, tmp_path, monkeypatch):
    """Each block runs as it stands, but for the install."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    found = re.findall(r"^```(\w+)\n(.*?)^```", TUTORIAL.read_text(encoding="utf-8"), re.M | re.S)
    assert found[0] == ("sh", 'pip install ".[train]"\n')
    for language, block in found[1:]:
        if "class CheapHours" in block:
            Path("mine.py").write_text(block, encoding="utf-8")
        elif language == "python":
            exec(compile(block, str(TUTORIAL), "exec"), names := {})
        for line in block.splitlines() * (language == "sh"):
            result = cdr(*shlex.split(line.removeprefix("cdr ")))
            assert result.code == 0, result.err
    assert names["mine"]["tasks"]["year39"]["score"]["value"] > 0.9
    assert names["mine"]["score"]["value"] > 0.7
    assert Path("mine.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("text", blocks(ROOT / "docs/storage.md", "yaml"), ids=lambda _: "storage")
def test_scenario_files_shown_whole_play(text, tmp_path):
    (tmp_path / "shown.yaml").write_text(text, encoding="utf-8")
    env = cdr_env.parallel_env(tmp_path / "shown.yaml")
    env.reset(seed=0)
    default_mw = [user.default_mw[0] for user in env.outlook().users]
    env.step({agent: [-1.0] for agent in env.agents})
    assert (env.history[0].user_load_mw < default_mw).all()
