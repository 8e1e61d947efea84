"""The manual's examples run and print what it shows, and its links and references are current."""

import json
import re
import runpy
import shlex
from pathlib import Path

import pytest
import typer
import yaml

import cdr_env
from cdr_baselines.cli import build_app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"


def read(page):
    return page.read_text(encoding="utf-8")


def fenced(page):
    """Return each code block's language and code, and the output that the page shows below it."""
    block = r"^```([^\n]*)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?"
    return re.findall(block, read(page), re.M | re.S)


def blocks(page, *languages):
    return [code for language, code, _ in fenced(page) if language in languages]


def run_python(code, names, shown, capture):
    """Run a block. If the page shows its output, the words must match and the numbers be close."""
    capture.readouterr()
    exec(compile(code, "<manual>", "exec"), names)
    printed = capture.readouterr().out
    assert bool(printed) == ("print(" in code)
    assert not re.search(r"\b(nan|NaN|None)\b", printed), code
    if shown:
        number = r"-?\d[\d,]*\.?\d*"
        assert re.sub(number, "#", printed).split() == re.sub(number, "#", shown).split()
        found, expected = (
            [float(each.replace(",", "")) for each in re.findall(number, text)]
            for text in (printed, shown)
        )
        assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", read(page)):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(path), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_source_files_that_a_page_names_exist_and_define_what_it_says(page):
    path = r"((?:cdr_env|baselines|configs|scripts|examples|tests)/[\w/.-]*\.(?:py|sh|yaml))\b"
    for file in re.findall(r"[ `]" + path, read(page)):
        assert (ROOT / file).exists()
    for name, file in re.findall(rf"`(\w+)` in `{path}`", read(page)):
        assert re.search(rf"^(def |class )?{name}\b", read(ROOT / file), re.M), name


def test_every_command_line_shown_is_one_that_cdr_takes():
    app = typer.main.get_command(build_app())
    shown = "".join(block for page in PAGES for block in blocks(page, "sh", "console", ""))
    lines = re.findall(r"^ *(?:\$ )?(?:\S*/)?cdr ([^>|\n]*)", shown.replace("\\\n", " "), re.M)
    lines = [re.sub(r"\$\w+", "0", line) for line in lines]  # the variables of shell loops
    assert len(lines) > 10
    for line in lines:
        name, *arguments = shlex.split(line, comments=True)
        app.commands[name].make_context(name, arguments)


def test_the_generated_references_are_current_and_describe_every_key_and_option():
    """Renew them with `python scripts/write_references.py`."""
    pages = runpy.run_path(ROOT / "scripts/write_references.py")["pages"]()
    for page, text in pages.items():
        assert read(page) == text
        assert not re.findall(r"^.*\|  \|$", text, re.M)


@pytest.fixture
def readers_folder(tmp_path, monkeypatch):
    """Work in a folder with the files that the manual takes its reader to have."""
    monkeypatch.chdir(tmp_path)
    Path("examples").symlink_to(ROOT / "examples")
    Path("mine.yaml").write_text(blocks(ROOT / "docs/your-own-grid.md", "yaml")[0])
    rows = "".join(f"2024-01-15 {hour:02}:00,{100 + hour},{90 + hour}\n" for hour in range(24))
    Path("load.csv").write_text(f"Zeit,Last [MW],Demand\n{rows}")
    rows = "".join(
        f"2024-01-{15 + h // 24} {h % 24:02}:00-06:00,0.8,0.4,0.1,9\n" for h in range(72)
    )
    Path("texas.csv").write_text(f"time,load,wind,solar,temperature_c\n{rows}")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page != TUTORIAL and blocks(page, "python")],
    ids=lambda page: page.name,
)
def test_python_examples_run_and_print_what_is_shown(page, readers_folder, capsys):
    names = {}
    for language, code, shown in fenced(page):
        if language == "python":
            run_python(code, names, shown, capsys)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "yaml")], ids=lambda page: page.name
)
def test_yaml_examples_parse_and_whole_scenarios_run(page, readers_folder):
    for text in blocks(page, "yaml"):
        if "extends" in yaml.safe_load(text) and not re.search(r"file: (?!texas.csv)", text):
            Path("shown.yaml").write_text(text, encoding="utf-8")
            env = cdr_env.parallel_env("shown.yaml")
            env.reset(seed=0)
            default_mw = env.outlook().default_mw[0].sum()
            env.step({agent: [-1.0] for agent in env.agents})
            load_mw = env.history[0].user_load_mw.sum()
            assert load_mw < default_mw or load_mw == default_mw == 0  # chargers may be empty


def test_the_guide_builds_a_scenario_from_a_network(readers_folder, cdr):
    assert cdr("new", "pandapower:case30", "-o", "grid.yaml").code == 0
    steps = blocks(ROOT / "docs/your-own-grid.md", "yaml")
    keys = yaml.safe_load("".join(text for text in steps if "extends" not in text))
    scenario = cdr_env.load_scenario("grid.yaml", keys)
    assert scenario.episode_labels == ("2024-01-15",)
    assert [user.kind for user in scenario.users] == ["deferrable"] * 3 + ["battery"]
    assert sorted(scenario.generators.fuels) == ["coal"] * 2 + ["gas"] * 4  # case30's own six


@pytest.mark.parametrize("name", [path.stem for path in sorted(ROOT.glob("configs/*.yaml"))])
def test_each_shipped_scenario_has_a_true_entry(name):
    page = read(ROOT / "docs/shipped-scenarios.md")
    entry = page.split(f"## `{name}`\n")[1].split("\n## ")[0]
    rows = dict(re.findall(r"^\| (\w+) \| (.*) \|$", entry, re.M))
    properties = "Property Agents Actions Observations Rewards Episode Splits Data Assumptions"
    assert list(rows) == properties.split()
    env = cdr_env.parallel_env(name)
    scenario, agents = env.scenario, f"{len(env.possible_agents):,}"
    assert f"(#{name}) | {scenario.network.n_buses} | {agents} |" in page
    assert re.match(rf"{agents}\b", rows["Agents"])
    assert rows["Observations"].startswith(f"{len(env.observation_names)} entries")
    further = {each.partition("[")[0] for each in env.observation_names[9:]}
    assert set(re.findall(r"`(\w+)`", rows["Observations"])) == further - {
        *("intensity", "default", "p_max")
    }
    assert rows["Rewards"].endswith(f" is {env.reward_scale:,g}")
    steps = f"{scenario.episode_steps} steps of {scenario.step_hours:g} h"
    assert rows["Episode"] == f"{steps}, with a horizon of {scenario.horizon_steps}"
    sizes = [len(episodes) for split, episodes in scenario.splits.items() if split != "all"]
    assert [int(size) for size in re.findall(r"\d+", rows["Splits"])] == (sizes or [1])


@pytest.mark.tutorial
def test_the_tutorial_leads_to_policies_that_beat_no_response(cdr, tmp_path, monkeypatch, capfd):
    """Each block runs as it stands, but for the install."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    install, *steps = fenced(TUTORIAL)
    assert install == ("sh", 'pip install ".[train]"\n', "")
    names = {}
    for language, code, shown in steps:
        if "class CleanHours" in code:
            Path("mine.py").write_text(code, encoding="utf-8")
        elif language == "python":
            run_python(code, names, shown, capfd)
        for line in code.replace("\\\n", " ").splitlines() * (language == "sh"):
            result = cdr(*shlex.split(line.removeprefix("cdr ")))
            assert result.code == 0, result.err
    emitted = {rule: day["system"]["emissions_kg"].sum() for rule, day in names["days"].items()}
    assert emitted["clean_hours"] < 0.95 * emitted["no_response"]
    assert Path("day.png").read_bytes().startswith(b"\x89PNG")
    rows = json.loads(Path("runs/benchmark/summary.json").read_text())["policies"]
    table = re.findall(r"^\| `(\S+)` \| `(\w+)` \| (\d+) \(", read(TUTORIAL), re.M)
    assert len(table) == 3
    for name, track, shown in table:
        score = 100 * rows[name]["tasks"]["year39"]["score"]["value"]
        assert rows[name]["track"] == track
        # Training amplifies the last digits in which machines differ.
        assert score == pytest.approx(int(shown), abs=8 if name == "runs/trained" else 1)
