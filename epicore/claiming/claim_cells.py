"""Show the claims of each notebook cell as one table, in place of their lines."""

import sys
from typing import Any

from .claim_table import Row, table

#: The type under which an output keeps its claims as data, from which the book gathers its scoreboard.
CLAIMS_TYPE = "application/vnd.epicore.claims+json"


class Cells:
    """The claims of a notebook, of which those of the running cell wait for its end."""

    def __init__(self, shell: Any) -> None:
        self.shell = shell
        self.rows: dict[tuple[str, str, str], Row] = {}
        self.waiting: list[tuple[str, Row]] = []

    def add(self, line: str, row: Row) -> None:
        row |= {"place": str(row["place"]), "quantity": str(row["quantity"])}
        self.rows[row["paper"], row["place"], row["quantity"]] = row
        self.waiting.append((line, row))

    def show(self) -> None:
        if self.waiting:
            lines, rows = zip(*self.waiting, strict=True)
            self.waiting = []
            output = {"text/plain": "\n".join(lines), "text/html": table(rows), CLAIMS_TYPE: list(rows)}
            self.shell.display_pub.publish(output)


current: Cells | None = None


def typeset_claims(on: bool = True) -> None:
    """From now on, show the claims of each notebook cell as one typeset table at the cell's end.

    The output keeps the lines too, so nbval and ``epicore reproduce`` compare them as before.
    Outside IPython this does nothing, and ``claim`` prints its line.

    >>> ec.typeset_claims()
    >>> ec.typeset_claims(False)
    """
    global current
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if on and shell is not None and current is None:
        current = Cells(shell)
        shell.events.register("post_execute", current.show)
    elif not on and current is not None:
        current.show()
        current.shell.events.unregister("post_execute", current.show)
        current = None
