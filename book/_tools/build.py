"""``jupyter-book build``, with a head start for the integrator: it compiles while Jupyter Book is still loading."""

import sys

from forks import Template

if __name__ == "__main__":
    Template.start_early()

    from jupyter_book.cli.main import main

    main(["build", *sys.argv[1:]], "jupyter-book")
