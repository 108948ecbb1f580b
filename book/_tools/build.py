"""``jupyter-book build``, with a head start for the integrator: it compiles while Jupyter Book is still loading."""

import atexit
import gc
import sys

from forks import Template
from template import collect_garbage_rarely, with_long_stack

if __name__ == "__main__":
    Template.start_early()
    collect_garbage_rarely()
    atexit.register(gc.freeze)  # or Python would spend a second on the garbage of a process that is about to end

    sys.modules["rfc3987_syntax"] = None  # type: ignore[assignment]  # jsonschema would spend a second on its grammars

    from jupyter_book.cli.main import main

    with_long_stack(lambda: main(["build", *sys.argv[1:]], "jupyter-book"))
