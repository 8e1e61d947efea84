"""A summary as tables of text, for the terminal, Markdown and the report."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

Summary = Mapping[str, Any]
UNKNOWN = "n/a"
FEW_WEEKS = 8
_INTERVAL = re.compile(r" (?=\([-+\d.,]+, [-+\d.,]+\)$)")


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    prose: bool = False
    """Its cells are words, which line up on the left."""


def heading(summary: Summary) -> str:
    count = len(summary["episodes"])
    episodes = f"{count} episode{'s' * (count > 1)} of the split {summary['split']}"
    return f"{summary['scenario']}: {episodes}, seed {summary['seed']}, solver {summary['solver']}"


def make_tables(summary: Summary) -> list[Table]:
    """Those that have rows."""
    makers = (_means, _changes, _stores, _conduct, _members, knowledge, _uncertified, failures)
    return [table for make in makers if (table := make(summary)).rows]


def show(tables: Iterable[Table], opening: str) -> None:
    """Without borders, and with each interval under its value, so as to fit 80 columns."""
    console = Console()
    console.print(Text(printable(opening)))
    for table in tables:
        grid = rich.table.Table(
            box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1), pad_edge=False
        )
        for position, name in enumerate(table.header):
            figures = position and not table.prose
            grid.add_column(Text(name), justify="right" if figures else "left", overflow="fold")
        for row in table.rows:
            cells = (_INTERVAL.sub("\n", printable(cell)) for cell in row)
            grid.add_row(*map(Text, cells))
        console.print(Text(f"\n{table.title}", "bold"), grid)
        if table.note:
            console.print(Text(printable(table.note), "dim"))


def markdown(tables: Iterable[Table], opening: str) -> str:
    blocks = [_escape(opening)]
    for table in tables:
        rule = ["---", *["---" if table.prose else "---:"] * (len(table.header) - 1)]
        header, *rows = ([_escape(cell) for cell in row] for row in (table.header, *table.rows))
        lines = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
        blocks += [f"**{_escape(table.title)}**", lines, _escape(table.note)]
    return "\n\n".join(filter(None, blocks)) + "\n"


def printable(text: str) -> str:
    """With line breaks and a terminal's control codes spelt out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def number(value: float | None, digits: int, scale: float = 1.0, sign: str = "") -> str:
    if value is None or not math.isfinite(value):
        return UNKNOWN
    return f"{round(value * scale, digits) + 0.0:{sign},.{digits}f}"


def percent(estimate: Mapping[str, Any] | None, digits: int = 2, sign: str = "+") -> str:
    return scaled(estimate, digits, 100, sign)


def scaled(estimate: Mapping[str, Any] | None, digits: int, scale: float, sign: str = "+") -> str:
    """Such as `-1.20 (-1.50, -0.90)`."""
    value, low, high = (
        number((estimate or {}).get(key), digits, scale, sign) for key in ("value", "low", "high")
    )
    return value if low == UNKNOWN else f"{value} ({low}, {high})"


def about_intervals(summary: Summary) -> str:
    episodes, weeks = len(summary["episodes"]), summary["weeks"]
    if episodes == 1:
        return "One episode gives no intervals."
    note = f"In brackets, {summary['confidence']:.0%} paired intervals over "
    if weeks == 1:
        return f"{note}the episodes of one week. They say nothing about other weeks."
    return f"{note}{weeks} weeks." + " So few give only a rough interval." * (weeks < FEW_WEEKS)


def _escape(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", printable(text))


def marked(name: str, row: Summary, failed: int) -> str:
    """A policy's name, with the marks that a reader must not miss."""
    marks = ["replanning"] * (row["replan"] and "+replan" not in name)
    marks += ["FORESIGHT"] * row["foresight"]
    for verb in ("trained", "chosen"):
        if seen := row[f"{verb}_on_episodes"]:
            marks.append(f"{verb.upper()} ON {seen}")
    marks += [f"mean of {len(row['members'])}"] if "members" in row else []
    marks += [f"FAILED {failed}"] * bool(failed)
    return f"{name} ({', '.join(marks)})" if marks else name


def _rows(summary: Summary) -> Iterable[tuple[str, Summary]]:
    for name, row in summary["policies"].items():
        yield marked(name, row, len(summary["episodes"]) - row["finished"]), row


def cost_title(summary: Summary) -> str:
    """Of the cost that savings are counted in."""
    return summary["saving_of"].replace("_", " ")


def about_total_cost(summary: Summary) -> str:
    note = " Total cost is the system's cost, plus users' wear, unmet work and discomfort."
    return note * (summary["saving_of"] == "total_cost")


def _totals(row: Summary, *costs: str) -> list[str]:
    tonnes = (number(row[name], 2, 1e-3) for name in ("emissions_kg", "footprint_kg"))
    return [*(number(row[name], 0) for name in costs), *tonnes]


def _means(summary: Summary) -> Table:
    devices = summary["saving_of"] == "total_cost"
    costs = ["cost", *["device_cost"] * devices]
    header = ["policy", "cost, $", *["devices, $"] * devices]
    header += ["emissions, t", "footprint, t", "decision, ms"]
    rows = [
        [name, *_totals(row, *costs), number(row["decision_seconds"], 3, 1e3)]
        for name, row in _rows(summary)
    ]
    note = "Footprints are summed over users. A decision is one step's CPU time for all users."
    note += " The devices' cost is their wear and unmet work." * devices
    if any(row["trained_on_episodes"] or row["chosen_on_episodes"] for _, row in _rows(summary)):
        note += " TRAINED ON and CHOSEN ON count the episodes whose days a policy had seen."
    return Table("Means per episode", header, rows, note)


def _changes(summary: Summary) -> Table:
    baseline, reference = summary["baseline"], summary["reference"]
    measures = summary["saving_of"], "emissions_kg", "footprint_kg"
    header = ["policy", f"{cost_title(summary)}, %", "emissions, %", "footprint, %"]
    header += ["share of saving, %"] * bool(reference)
    rows = [
        [name, *(percent(row["change"][measure]) for measure in measures)]
        + [percent(row["saving_share"], 1, "")] * bool(reference)
        for name, row in _rows(summary)
        if name != baseline
    ]
    note = about_intervals(summary) + about_total_cost(summary)
    if reference:
        names = dict(zip(summary["policies"], dict(_rows(summary)), strict=True))
        note += f" The share is of the {cost_title(summary)} that {names[reference]} saves."
    if any(row["failures"] for row in summary["policies"].values()):
        note += " Where episodes failed, a change covers only those that both sides finished."
    return Table(f"Change from {baseline}", header, rows, note)


def _stores(summary: Summary) -> Table:
    header = ["policy", "charged, MWh", "exported, MWh", "carbon stored at the end, t"]
    scales = {"charge_mwh": 1.0, "export_mwh": 1.0, "stored_kg": 1e-3}
    rows = [
        [name, *(number(row[measure], 2, scale) for measure, scale in scales.items())]
        for name, row in _rows(summary)
    ]
    note = "An export is what leaves the meter, after the site's own load."
    return Table("Stores per episode", header, rows * summary["has_stores"], note)


def _conduct(summary: Summary) -> Table:
    header = ["policy", "regret, $", "comfort violation", "emergency, MWh", "certified"]
    rows = [
        [
            name,
            number(row["regret"], 0),
            number(row["comfort_violation"], 3),
            number(row["emergency_mwh"], 3),
            f"{row['certified']} of {row['kkt_solves']}" if row["kkt_solves"] else "",
        ]
        for name, row in _rows(summary)
    ]
    return Table("Regret and violations per episode", header, rows)


def _members(summary: Summary) -> Table:
    shares, cost, rows = bool(summary["reference"]), summary["saving_of"], []
    for name, group in summary["policies"].items():
        if "members" not in group:
            continue
        for source, row in group["members"].items():
            share = number(row["saving_share"]["value"], 1, 100) if shares else ""
            rows.append([f"{name}: {source}", *_totals(row, cost), *[share] * shares])
        std = {measure: spread["std"] for measure, spread in group["spread"].items()}
        share = number(std.get("saving_share"), 1, 100)
        rows.append([f"{name}: standard deviation", *_totals(std, cost), *[share] * shares])
    header = ["member", f"{cost_title(summary)}, $", "emissions, t", "footprint, t"]
    header += ["share of saving, %"] * shares
    return Table("Spread within groups", header, rows)


def knowledge(summary: Summary) -> Table:
    rows = [[name, row["knows"]] for name, row in summary["policies"].items()]
    return Table("What each policy was allowed to know", ["policy", "knows"], rows, prose=True)


def _uncertified(summary: Summary) -> Table:
    header = ["policy", "episode", "step", "converged", "regret, %", "imbalance, MVA", "excess, pu"]
    rows = [
        [
            *(name, _episode(miss), str(miss["step"]), "yes" if miss["converged"] else "no"),
            number(miss["regret_share"], 4, 100),
            *(_small(miss[key]) for key in ("imbalance_mva", "violation_pu")),
        ]
        for name, row in summary["policies"].items()
        for miss in row["uncertified"]
    ]
    note = "These plans were played, and count in the means."
    return Table("KKT solves that are not certified", header, rows, note)


def failures(summary: Summary) -> Table:
    rows = [
        [f"{name}: {each['policy']}" if "members" in row else name, _episode(each), each["error"]]
        for name, row in summary["policies"].items()
        for each in row["failures"]
    ]
    note = "The next run plays these again. With --json, each has its traceback."
    return Table("Failed episodes", ["policy", "episode", "error"], rows, note, prose=True)


def _episode(where: Summary) -> str:
    return f"{where['episode']} ({where['episode_label']})"


def _small(value: float | None) -> str:
    return UNKNOWN if value is None else f"{value:.1e}"
