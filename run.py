"""Build the book, run the tests or open the notebooks, with nothing but Python installed.

python run.py book              execute the pages that have changed, and write the site to _build/html
python run.py book --all        the same, but execute every page
python run.py test [ARGS]       run every notebook under nbval, and the quick tests (ARGS go to pytest)
python run.py test --full       run those, and then the sweeps
python run.py test --sweeps     run the sweeps alone
python run.py test --coverage   run the quick tier, and report the lines of epicore that it misses
python run.py lab [ARGS]        open the notebooks in JupyterLab
python run.py lint              run ruff, mypy and import-linter
python run.py ruff [ARGS]       run the pinned ruff alone, as in: ruff format
python run.py hooks             let git run ruff before each commit
python run.py bench [NAME]      time one part, such as the book, census or diagram; or all of them
python run.py prove             prove the number of cycles in each reference case, and time that
python run.py refresh NOTEBOOK  execute a notebook, or several, and store the outputs
"""

from __future__ import annotations  # so that an older Python gets as far as the message about its version

import hashlib
import os
import platform
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = BIN / ("python.exe" if os.name == "nt" else "python")

#: The pins that every task needs, and those that only a contributor's tasks do.
PINS = "requirements.txt"
CONTRIBUTOR_PINS = "requirements-dev.txt"
#: JupyterLab starts among the notebooks. Its root is above them, so that their links to the manual work.
LAB_OPTIONS = (
    "--ServerApp.root_dir=.",
    "--FileContentsManager.preferred_dir=notebooks",
    "--ContentsManager.pre_save_hook=epicore.files.notebooks.before_saving",
)
#: Each of these tasks is a list of commands; the caller's own arguments go to the last.
PLAIN_TASKS = {
    "book": [["python", "book/_tools/build.py", ".", "-W", "-n", "--keep-going"]],
    "lab": [["jupyter", "lab", *LAB_OPTIONS]],
    "lint": [
        ["ruff", "check", "."],
        ["ruff", "format", "--check", "."],
        ["mypy"],
        ["lint-imports", "--no-cache", "--no-logo"],
    ],
    "ruff": [["ruff"]],
    "prove": [["python", "benchmarks/proofs.py"]],
    "refresh": [["python", "book/_tools/refresh.py"]],
}
BENCHMARKS = ("book", "census", "explore", "atlas", "diagram", "three_parameters", "unfold", "compartments")
PYTEST = ("pytest", "-n", "auto", "--maxprocesses", "4")
#: The exit status of pytest when the arguments leave a tier with no test.
NO_TESTS = 5


def status_of(program: str, *arguments: str, **variables: str) -> int:
    """Run a program of the virtual environment, with further environment variables."""
    environment = {**os.environ, "PATH": f"{BIN}{os.pathsep}{os.environ.get('PATH', '')}", "PYTHONUTF8": "1"}
    return subprocess.call([str(BIN / program), *arguments], cwd=ROOT, env=environment | variables)


def call(program: str, *arguments: str) -> None:
    """Run such a program, and stop if it fails."""
    if status := status_of(program, *arguments):
        sys.exit(status)


def install(pins: str) -> None:
    """Make .venv, and install those pins and epicore, unless that is done already."""
    stamp = VENV / f"{pins}.sha256"
    recipe = b"".join((ROOT / name).read_bytes() for name in (pins, "pyproject.toml"))
    digest = hashlib.sha256(recipe + os.fsencode(ROOT)).hexdigest()
    if PYTHON.exists() and stamp.exists() and stamp.read_text(encoding="utf-8") == digest:
        return
    print(f"Installing {pins} into .venv; this is done once, and may take a few minutes.", flush=True)
    pip = ("python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check")
    if pins == PINS:
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    call(*pip, "--no-compile", "--requirement", pins)
    # pip would compile the modules on one core. As with pip, a file that cannot be compiled is no fault.
    status_of("python", "-m", "compileall", "-qq", "-j", "0", str(VENV), PYTHONWARNINGS="ignore")
    if pins == PINS:
        call(*pip, "--no-deps", "--editable", ".")
    stamp.write_text(digest, encoding="utf-8")


def other_rounding(cache: str) -> dict[str, str]:
    """Variables that keep Numba, NumPy and the C library from wide vectors and fused multiply-add."""
    variables = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": cache}
    if platform.machine().lower() in ("x86_64", "amd64"):
        variables["NPY_DISABLE_CPU_FEATURES"] = "X86_V3 X86_V4"
        variables["GLIBC_TUNABLES"] = "glibc.cpu.hwcaps=-AVX2,-FMA,-AVX512F"
    return variables


def test(arguments: list[str]) -> None:
    """The quick tier goes first, since the sweeps use the calls that its notebooks record."""
    flags = {"--full", "--sweeps", "--coverage"} & set(arguments)
    arguments = [argument for argument in arguments if argument not in flags]
    if flags:
        install(CONTRIBUTOR_PINS)
    pytest: tuple[str, ...] = PYTEST
    if "--coverage" in flags:
        call("coverage", "erase")
        pytest = ("coverage", "run", "-m", *PYTEST)
    with tempfile.TemporaryDirectory() as cache:
        tiers: list[tuple[str, dict[str, str]]] = []
        if "--full" in flags or "--sweeps" not in flags:
            tiers.append(("quick", {}))
        if "--full" in flags or "--sweeps" in flags:
            tiers += [("sweeps", {}), ("numerical", other_rounding(cache))]
        statuses = []
        for tier, variables in tiers:
            print(f"The {tier} tier{', with other rounding' if variables else ''}", flush=True)
            # The workers fill the cores already, and the idle threads of a linear algebra library would only spin.
            statuses.append(status_of(*pytest, "--tier", tier, *arguments, OPENBLAS_NUM_THREADS="1", **variables))
            if statuses[-1] not in (0, NO_TESTS):
                sys.exit(statuses[-1])
    if "--coverage" in flags:
        call("coverage", "combine", "--quiet")
        call("coverage", "report", "--skip-covered")
        call("coverage", "html", "--directory", "_build/coverage")
    sys.exit(min(statuses))


def bench(arguments: list[str]) -> None:
    """One benchmark with its own arguments, or each in turn."""
    if arguments and arguments[0] not in BENCHMARKS:
        sys.exit(f"Name one of the benchmarks {', '.join(BENCHMARKS)}, or none for all of them.")
    names = arguments[:1] or BENCHMARKS
    sys.exit(max(abs(status_of("python", f"benchmarks/{name}.py", *arguments[1:])) for name in names))


def hooks(arguments: list[str]) -> None:
    install(CONTRIBUTOR_PINS)
    call("pre-commit", "install", *arguments)


def main(arguments: list[str]) -> None:
    functions = {"test": test, "bench": bench, "hooks": hooks}
    if arguments[:1] in (["-h"], ["--help"]):
        print(__doc__)
        return
    if not arguments or arguments[0] not in {*PLAIN_TASKS, *functions}:
        sys.exit(f"Name one of the tasks {', '.join(sorted({*PLAIN_TASKS, *functions}))}.\n\n{__doc__}")
    if sys.version_info < (3, 11):  # noqa: UP036 (this file runs before anything checks the version)
        sys.exit(f"epicore needs Python 3.11 or later; this is {sys.version.split()[0]}.")
    install(PINS)
    task, *own = arguments
    if task in functions:
        functions[task](own)
        return
    *first, last = PLAIN_TASKS[task]
    for command in [*first, last + own]:
        call(*command)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
