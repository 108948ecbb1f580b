"""The arguments of the command, and its exit status."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from epicore import __version__
from epicore.errors import EpicoreError, ModelError

from .analyse import analyse
from .chapters import reproduce
from .lab import lab
from .output import BAD_INPUT, BROKEN_PIPE, FAILURE, INTERRUPTED, say

_STATUS_HELP = "Exit status: 0 for success, 1 if a claim has changed or a computation failed, 2 for bad input."


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="epicore", description="Equilibria, limit cycles and bifurcations of planar models.", epilog=_STATUS_HELP
    )
    parser.add_argument("--version", action="version", version=f"epicore {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")

    description = "find the equilibria of a model, and its limit cycles if it reduces to two variables"
    command = commands.add_parser(
        "analyse", aliases=["analyze"], help=description, description=description, epilog=_STATUS_HELP
    )
    command.set_defaults(run=analyse)
    command.add_argument("file", metavar="FILE", help="a TOML or XPPAUT file, or a paper's key such as perez2019")
    for flag, name, form, purpose in (
        ("--set", "changes", "NAME=VALUE", "change a parameter; may be repeated"),
        ("--window", "window", "NAME=LOW:HIGH", "the range of a variable to search; may be repeated"),
        ("--infected", "infected", "NAME,...", "the infected compartments, for which R0 is then reported"),
        ("--vary", "vary", "NAME=LOW:HIGH", "find the bifurcations in a parameter; repeat it for two or three"),
    ):
        command.add_argument(flag, dest=name, metavar=form, help=purpose, action="append", default=[])
    command.add_argument("--local", action="store_true", help="with --vary, follow equilibria only; it is quicker")
    command.add_argument(
        "--atlas", dest="as_atlas", action="store_true", help="with --vary twice, add the portrait of each region"
    )
    command.add_argument("--html", metavar="OUT", type=Path, help="write a report with figures, as one file")
    command.add_argument("--json", dest="as_json", action="store_true", help="print JSON in place of tables")

    description = "recompute the claims of the chapters, and compare them with the stored ones"
    command = commands.add_parser("reproduce", help=description, description=description, epilog=_STATUS_HELP)
    command.set_defaults(run=reproduce)
    command.add_argument("keys", metavar="KEY", nargs="*", help="a chapter such as hu2011, or a notebook; all if none")

    description = "copy the chapters to a folder, keeping your edits, and open them in JupyterLab"
    command = commands.add_parser("lab", help=description, description=description)
    command.set_defaults(run=lab)
    command.add_argument(
        "folder", metavar="FOLDER", nargs="?", type=Path, default="epicore-notebooks", help="default: %(default)s"
    )
    command.add_argument("--copy-only", action="store_true", help="do not start JupyterLab")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # not every console has Greek letters
    options = vars(_parser().parse_args(arguments))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"epicore: warning: {message}")
            status = options.pop("run")(**options)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader of the output, such as head, has left
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except (EpicoreError, OSError) as error:
        say(f"epicore: {error}")
        return BAD_INPUT if isinstance(error, ModelError | OSError) else FAILURE
    except KeyboardInterrupt:
        say("epicore: interrupted")
        return INTERRUPTED
    return status
