"""``python -m epicore`` is the command ``epicore``."""

import sys

from epicore.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
