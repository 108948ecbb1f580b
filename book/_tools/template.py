"""A process that imports the libraries and compiles the integrator once, and is then forked for each kernel.

A page would otherwise spend seconds on imports of its own, and on a first build every kernel would compile.
No page runs in this process, so no result passes from one to another. See ``forks.py`` for the other end.
"""

import gc
import json
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any

#: Windows cannot fork, and the system libraries of macOS do not survive it.
CAN_FORK = sys.platform == "linux"
#: Slow imports that epicore, or IPython, puts off until their first use.
_LIBRARIES = (
    "epicore.symbolic",
    "epicore.views.panels",
    "inline",
    "ipykernel.debugger",
    "ipykernel.kernelapp",
    "ipywidgets",
    "scipy.integrate",
    "scipy.interpolate",
    "scipy.optimize",
    "sympy.combinatorics",
    "sympy.physics.units",
    "sympy.tensor.tensor",
)
#: The range of the parameter of the model on which the functions are compiled. It holds a Hopf point.
_RANGES = {"k": (-1, 1)}
#: LLVM spends half its time on the integrator in unrolling loops, which then run no faster.
_NO_UNROLLING = "-unroll-threshold=0", "-unroll-partial-threshold=0", "-unroll-runtime=0"
#: Python looks for garbage after this many new objects. At its own 700, SymPy and Matplotlib lose 7% of their time.
_GARBAGE = 1_000_000
#: Python rounds a block up to a power of two, so a frame of this many slots leaves as many again for the others.
_STACK = 2**16


def prepare() -> None:
    """Load the libraries, and call each compiled function on a model that no page uses.

    Every compiled function holds the code of one Taylor step. Once that is ready, two cores can share the rest.
    """
    from llvmlite import binding

    import epicore as ec
    from epicore.flow.dense_output import integrate_dense

    for option in _NO_UNROLLING:
        binding.set_option("", option)
    rates = {"u": "u*(k - u^2 - w^2) - w", "w": "w*(k - u^2 - w^2) + u"}
    circle = ec.Model(rates, {"k": 1}, {"u": (-2, 2), "w": (-2, 2)})
    ec.simulate(circle, {"u": 1, "w": 0}, 1)
    # Copies of this process leave what they compile in Numba's cache. If that held this function, it holds the others.
    is_shared = CAN_FORK and not integrate_dense.stats.cache_hits
    tasks: list[Callable[[Any], object]] = [ec.prove, _follow_cycles] if is_shared else []
    copies = [multiprocessing.get_context("fork").Process(target=task, args=[circle]) for task in tasks]
    for copy in copies:
        copy.start()
    load_libraries()
    for copy in copies:
        copy.join()
    ec.prove(circle)
    ec.diagram(circle, _RANGES, slices=1, progress=False)


def _follow_cycles(model: Any) -> None:
    """Follow a branch of cycles from a Hopf point. ``ec.diagram`` would also take a census, as a proof does."""
    import epicore as ec
    from epicore.diagrams.common.family import Family
    from epicore.diagrams.cycle_branches import Branches

    points = ec.diagram(model, _RANGES, cycles=False, slices=1, progress=False).points
    Branches(Family(model, _RANGES), points, report=lambda done, total: None)


def load_libraries() -> None:
    """Do the imports, and draw once for the fonts and the parser of formulas."""
    import epicore

    for name in epicore.__all__:
        getattr(epicore, name)
    for name in _LIBRARIES:
        import_module(name)
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure()
    figure.add_subplot(title="$k$")
    FigureCanvasAgg(figure).draw()


def collect_garbage_rarely() -> None:
    """Once the libraries are loaded, their objects will never be garbage, so Python need not search them."""
    gc.freeze()
    gc.set_threshold(_GARBAGE)


def with_long_stack(task: Callable[[], object]) -> None:
    """Run a task from a frame so large that Python takes a block of memory for it which holds all deeper frames too.

    Its usual blocks are small, and are returned to the system at once. Numba, SymPy and Sphinx recurse across the end
    of one so often that a build would spend a second on that.
    """

    def call() -> None:
        task()

    call.__code__ = call.__code__.replace(co_stacksize=_STACK)
    call()


def serve() -> None:
    """Fork a kernel for each line of standard input, and answer with its process number."""
    collect_garbage_rarely()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that the system clears ended kernels away
    for line in sys.stdin:
        if child := os.fork():
            print(child, flush=True)
        else:
            _become_kernel(**json.loads(line))
            return


def _become_kernel(arguments: list[str], cwd: str, log: str) -> None:
    import inline
    from ipykernel.kernelapp import IPKernelApp

    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    os.setsid()
    os.chdir(cwd)
    with open(os.devnull) as nothing, open(log, "a") as file:
        for stream, number in ((nothing, 0), (file, 1), (file, 2)):
            os.dup2(stream.fileno(), number)
    # A kernel whose parent has gone ends itself.
    kernel = IPKernelApp.instance()
    kernel.initialize([*arguments, f"--IPKernelApp.parent_handle={os.getppid()}"])
    assert kernel.shell
    inline.install(kernel.shell)
    kernel.start()


def main() -> None:
    gc.disable()
    os.environ["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"  # as a kernel would, before Matplotlib
    prepare()
    gc.enable()
    del sys.path[0]  # this folder, whose modules a page must not see
    print("ready", flush=True)
    if CAN_FORK:
        serve()


if __name__ == "__main__":
    with_long_stack(main)
