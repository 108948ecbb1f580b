"""Show the claims of each notebook cell as one table, in place of their lines."""

import sys
from typing import Any

from .claim_record import Row
from .claim_table import table

#: The MIME type under which an output keeps its claims as data, from which the book gathers its scoreboard.
CLAIMS_TYPE = "application/vnd.epicore.claims+json"


class NotebookClaims:
    """The claims of a notebook that runs in the IPython ``shell``.

    ``rows`` holds them all, by paper, place and quantity. Those of the running cell are also ``pending``, each with
    its line, until the cell ends.
    """

    def __init__(self, shell: Any) -> None:
        self.shell = shell
        self.rows: dict[tuple[str, str, str], Row] = {}
        self.pending: list[tuple[str, Row]] = []

    def add(self, line: str, row: Row) -> None:
        row |= {"place": str(row["place"]), "quantity": str(row["quantity"])}
        self.rows[row["paper"], row["place"], row["quantity"]] = row
        self.pending.append((line, row))

    def show(self) -> None:
        """Publish the pending claims as one output: as lines, as a table, and as data."""
        if self.pending:
            lines, rows = zip(*self.pending, strict=True)
            self.pending = []
            output = {"text/plain": "\n".join(lines), "text/html": table(rows), CLAIMS_TYPE: list(rows)}
            self.shell.display_pub.publish(output)


#: The claims of this notebook, or None while claims are printed as lines.
current: NotebookClaims | None = None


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
        current = NotebookClaims(shell)
        shell.events.register("post_execute", current.show)
    elif not on and current is not None:
        current.show()
        current.shell.events.unregister("post_execute", current.show)
        current = None
