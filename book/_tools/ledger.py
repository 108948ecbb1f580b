"""Read back the claims of a notebook: as data from typeset outputs, or from the lines that it printed."""

import ast
import html
import re
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from epicore import Claim
from epicore.claiming.claim_cells import CLAIMS_TYPE
from epicore.claiming.claim_table import Row
from epicore.cli.chapters import _CLAIM

_REST = re.compile(
    r"(?P<printed>.*?)(?:; computed (?P<computed>.*?)(?P<twice> by two routes)?)?(?:\n    (?P<note>.*))?"
)
_ROW = re.compile(r"<tr><td[^>]*>(.*?)</td><td[^>]*>(.*?)</td>")


def take(notebook: Any, key: str) -> Iterator[tuple[int, list[Row]]]:
    """The index of each cell that has claims, and its claims, which are taken out of its outputs.

    A claim belongs to the paper ``key``, unless its call names another. A place may hold commas, so a line does not
    show where its quantity begins. The table of ``ec.claims()`` does, and so does a call that spells both out.
    """
    cells = [(n, cell) for n, cell in enumerate(notebook.cells) if cell.cell_type == "code"]
    tables = [out.get("data", {}).get("text/html", "") for _, cell in cells for out in cell.outputs]
    tabled = [tuple(map(html.unescape, row)) for text in tables if ">Claims: " in text for row in _ROW.findall(text)]
    for n, cell in cells:
        rows: list[Row] = []
        for output in list(cell.outputs):
            if CLAIMS_TYPE in output.get("data", {}):
                rows += [dict(row, paper=row["paper"] or key) for row in output.data[CLAIMS_TYPE]]
                cell.outputs.remove(output)
            elif output.get("name") == "stdout" and (lines := _CLAIM.findall(output.text)):
                papers = dict.fromkeys(tabled, key) | _spelled_out(cell.source, key)
                rows += [asdict(_parse(line, papers, f"{key}, cell {n}")) for line in lines]
                output.text = re.sub(rf"(?m){_CLAIM.pattern}\n?", "", output.text)
                if not output.text.strip():
                    cell.outputs.remove(output)
        if rows:
            yield n, rows


def _spelled_out(source: str, key: str) -> dict[tuple, str]:
    papers = {}
    for call in ast.walk(ast.parse(re.sub(r"(?m)^%.*", "", source))):
        if isinstance(call, ast.Call) and ast.unparse(call.func).split(".")[-1] == "claim":
            named = [option.value for option in call.keywords if option.arg == "paper"]
            values = [node.value for node in (*call.args[:2], *named) if isinstance(node, ast.Constant)]
            if len(values) == 2 + len(named):
                papers[tuple(values[:2])] = str(values[2]) if named else key
            elif named:
                raise ValueError(f"{key}: a claim with paper= must spell out its place, quantity and paper")
    return papers


def _parse(line: str, papers: dict[tuple, str], where: str) -> Claim:
    verdict, _, text = line[1:].partition("] ")
    for (place, quantity), paper in papers.items():
        head = f"{place}, {quantity}: printed "
        if text.startswith(head) and (rest := _REST.fullmatch(text[len(head) :])):
            computed = rest["computed"] or ""
            routes = (rest["computed"] is not None) + bool(rest["twice"])
            # This is how ``claim`` shows a Proof.
            evidence = "numerical"
            if re.fullmatch(r"at least \d+|exactly \d+ \(proved\)", computed):
                computed = computed.removesuffix(" (proved)")
                evidence = f"proved: {computed}"
            return Claim(
                place, quantity, rest["printed"], computed, verdict, rest["note"] or "", routes, evidence, paper
            )
    raise ValueError(f"{where}: end the notebook with ec.claims(), which must list {line!r}")
