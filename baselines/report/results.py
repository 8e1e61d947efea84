"""The results of a benchmark, and the files that they are written to."""

import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from cdr_env.atomic import write_atomically

from ..benchmark.rows import Scoreboard
from ..output import plain, write_csv
from .brief import brief_table, find_warnings
from .page import FIGURES, make_report
from .summary import Keys, episode_records, summary_records
from .tables import heading, make_tables
from .text import aligned, markdown, printable

if TYPE_CHECKING:
    import pandas as pd


class Results:
    """What `score` returns. Printing it shows the table that `cdr benchmark` prints."""

    def __init__(self, board: Scoreboard, summarise: Callable[[Scoreboard], Keys]) -> None:
        self.board, self._summarise = board, summarise

    @cached_property
    def summary(self) -> Keys:
        """What `cdr benchmark --json` prints."""
        return plain(self._summarise(self.board))

    @property
    def table(self) -> "pd.DataFrame":
        """`summary.csv` as a DataFrame, with a row for each task and policy."""
        return _frame(summary_records(self.board))

    @property
    def episodes(self) -> "pd.DataFrame":
        """`episodes.csv` as a DataFrame, with a row for each task, policy and episode."""
        return _frame(episode_records(self.board))

    def __repr__(self) -> str:
        warnings = (f"warning: {printable(text)}" for text in find_warnings(self.board))
        return "\n".join([aligned([brief_table(self.board)], heading(self.board)), *warnings])

    def write(self, folder: Path) -> None:
        """Write the summary, the tables, the report and the CSV files into `folder`."""
        tables = make_tables(self.board)
        texts = {
            "summary.json": json.dumps(self.summary, indent=1) + "\n",
            "tables.md": markdown(tables, heading(self.board)),
            **make_report(self.board, tables),
        }
        for name in FIGURES:  # so that none is left from another run
            with suppress(OSError):
                (folder / "figures" / f"{name}.svg").unlink()
        for name, text in texts.items():
            write_atomically(folder / name, text)
        _write_records(folder / "summary.csv", summary_records(self.board))
        _write_records(folder / "episodes.csv", episode_records(self.board))


def _frame(records: Iterable[Keys]) -> "pd.DataFrame":
    import pandas as pd  # it is slow to import

    return pd.DataFrame(records)


def _write_records(path: Path, records: Iterable[Keys]) -> None:
    rows = list(records)
    shown = ([printable(x) if isinstance(x, str) else x for x in row.values()] for row in rows)
    write_csv(path, [rows[0], *shown], quote_text=True)
