"""Build the book, run the tests or open the notebooks, with nothing but Python installed.

python run.py book              execute the chapters and write the site to _build/html
python run.py test [ARGS]       run the tests, nbval among them (ARGS go to pytest)
python run.py lab [ARGS]        open the notebooks in JupyterLab
python run.py lint              run ruff and mypy
python run.py bench             time epicore against SciPy and AUTO-07p
python run.py prove             prove the number of cycles in each reference case, and time that
python run.py refresh NOTEBOOK  execute a notebook and store its outputs
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = BIN / ("python.exe" if os.name == "nt" else "python")

# Each task is a list of commands; the caller's own arguments go to the last.
TASKS = {
    "book": [["jupyter-book", "build", ".", "-W", "-n", "--keep-going", "--all"]],
    "test": [["pytest", "-n", "auto", "--maxprocesses", "4"]],
    "lab": [["jupyter", "lab", "--notebook-dir", "notebooks"]],
    "lint": [["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy"]],
    "bench": [["python", f"benchmarks/{name}.py"] for name in ("census", "explore", "atlas", "diagram")],
    "prove": [["python", "benchmarks/proofs.py"]],
    "refresh": [["python", "book/_tools/refresh.py"]],
}


def call(program: str, *arguments: str) -> None:
    """Run a program of the virtual environment, and stop if it fails."""
    environment = {**os.environ, "PATH": f"{BIN}{os.pathsep}{os.environ.get('PATH', '')}", "PYTHONUTF8": "1"}
    status = subprocess.call([str(BIN / program), *arguments], cwd=ROOT, env=environment)
    if status:
        sys.exit(status)


def set_up() -> None:
    """Make .venv and install the pins and epicore, unless that is done already."""
    stamp = VENV / "installed.sha256"
    recipe = b"".join((ROOT / name).read_bytes() for name in ("requirements.txt", "pyproject.toml"))
    digest = hashlib.sha256(recipe + os.fsencode(ROOT)).hexdigest()
    if PYTHON.exists() and stamp.exists() and stamp.read_text(encoding="utf-8") == digest:
        return
    print("Installing into .venv; this takes a few minutes, once.", flush=True)
    venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    install = ("python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check")
    call(*install, "--requirement", "requirements.txt")
    call(*install, "--no-deps", "--editable", ".")
    stamp.write_text(digest, encoding="utf-8")


def main(arguments: list[str]) -> None:
    if arguments[:1] in (["-h"], ["--help"]):
        print(__doc__)
        return
    if not arguments or arguments[0] not in TASKS:
        sys.exit(f"Name one of the tasks {', '.join(TASKS)}.\n\n{__doc__}")
    if sys.version_info < (3, 11):  # noqa: UP036 (this file runs before anything checks the version)
        sys.exit(f"epicore needs Python 3.11 or later; this is {sys.version.split()[0]}.")
    set_up()
    *first, last = TASKS[arguments[0]]
    for command in [*first, last + arguments[1:]]:
        call(*command)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
