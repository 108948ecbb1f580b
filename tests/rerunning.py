"""Run each cell of a notebook a second time, after all the others, and compare what it shows."""

import ast
import hashlib
import re

import numpy as np

import epicore as ec
from epicore.cli.cells import Session


def remember_searches():
    """Let a long search give its last result, if it is asked the same again. A changed argument still changes it."""

    def remembering(search):
        results = {}

        def call(subject, *arguments, **options):
            key = getattr(subject, "model", subject), repr((arguments, options))
            if key not in results:
                results[key] = search(subject, *arguments, **options)
            return results[key]

        return call

    ec.atlas, ec.diagram, ec.prove, ec.recount = map(remembering, (ec.atlas, ec.diagram, ec.prove, ec.recount))


def _drawn():
    """A digest of the curves and words in the open figures, which are then closed."""
    import matplotlib.pyplot as plt
    from matplotlib.lines import Line2D
    from matplotlib.text import Text

    digest = hashlib.sha256()
    for figure in map(plt.figure, plt.get_fignums()):
        for line in figure.findobj(Line2D):
            digest.update(np.ascontiguousarray(line.get_xydata()).tobytes())
        digest.update(repr([text.get_text() for text in figure.findobj(Text)]).encode())
    plt.close("all")
    return digest.hexdigest()


def _show(value):
    if value is not None:
        latex = getattr(value, "_repr_latex_", None)
        print(repr(value), latex() if latex else "")


class ShowingSession(Session):
    """A run that keeps what each cell first showed: its printed text, its last value and its figures."""

    def __init__(self, path):
        import matplotlib.pyplot as plt

        super().__init__(path)
        plt.show = lambda: print("a figure:", _drawn())
        self.namespace |= {"_show": _show, "display": _show}
        self.first = {}

    def shown(self, number, source):
        """The error of a cell, if any, and what it shows."""
        tree, start = ast.parse(re.sub(r"(?m)^%.*", "", source)), self.printed.tell()
        if tree.body and isinstance(last := tree.body[-1], ast.Expr):
            last.value = ast.Call(ast.Name("_show"), [last.value], [])
        failure = super().execute(number, ast.unparse(tree))
        return failure, self.printed.getvalue()[start:]

    def execute(self, number, source):
        failure, text = self.shown(number, source)
        self.first.setdefault(number, text)
        return failure

    def change(self, number, source):
        """How a second run of a cell differs from its first; empty if it does not."""
        failure, text = self.shown(number, source)
        return failure or ("" if text == self.first[number] else f"it showed\n{self.first[number]}and then\n{text}")
