"""Time the Pérez diagrams in β and in (β, λ), beside the release and beside AUTO-07p."""

import shutil
import sys
import tempfile

import auto
from measure import fresh, medians, report
from release import ROOT, released, worker

import epicore as ec

#: The ranges of the diagram in one parameter.
ONE = {"beta": (0.01, 0.6)}
#: Those of the diagram in two.
TWO = {"beta": (0.01, 5), "lambda": (0.01, 500)}
#: From the text of the equations, with nothing remembered of the model.
TASK = """
import sys, warnings
from sympy.core.cache import clear_cache
import epicore as ec

warnings.simplefilter("ignore", ec.UnsettledWarning)
source = ec.models.perez2019

def task():
    clear_cache()
    for module in [module for name, module in sys.modules.items() if name.startswith("epicore")]:
        for value in list(vars(module).values()):
            getattr(value, "cache_clear", lambda: None)()
    model = ec.Model({{name: str(rate) for name, rate in source.equations.items()}}, source.parameters, source.window)
    ec.diagram(model, {ranges}, progress=False)
"""


def race(ranges: dict, script: str, rounds: int) -> dict[str, float]:
    code = TASK.format(ranges=ranges)
    with released() as folder, worker(folder, code) as then, worker(ROOT, code) as now:
        return medians({"ours": now, "release": then, "auto": lambda: auto.run(script)}, rounds)


def against(times: dict[str, float], peer: str, name: str, most: float | None) -> tuple[str, str, bool]:
    ratio = times["ours"] / times[peer]
    limit = "" if most is None else f" (at most {most:.2f}x)"
    return f"  against {name}{limit}", f"{ratio:.2f}x of {times[peer]:.2f} s", most is None or ratio <= most


def main() -> None:
    if not shutil.which("auto-07p"):
        sys.exit("This benchmark needs AUTO-07p: install Debian's auto-07p and gfortran.")
    theirs = auto.special_values(auto.run(auto.ONE_PARAMETER))
    betas = [point.parameters["beta"] for point in ec.diagram(ec.models.perez2019, ONE, progress=False).points]
    gap = max(min(abs(other / beta - 1) for other in theirs) for beta in betas)
    one, two = race(ONE, auto.ONE_PARAMETER, rounds=15), race(TWO, auto.TWO_PARAMETERS, rounds=3)
    with tempfile.TemporaryDirectory() as cache:
        (first, _), (later, _) = (fresh(TASK.format(ranges=ONE) + "task()", cache) for _ in range(2))
        whole, peak = fresh(TASK.format(ranges=TWO) + "task()", cache)
    report(
        [
            ("one parameter, new Model to diagram", f"{one['ours']:.2f} s", True),
            against(one, "release", "the release", 1 / 2),
            against(one, "auto", "a whole run of AUTO-07p", 1),
            (f"  largest difference in the {len(betas)} special points", f"{gap:.0e}", gap < 1e-5 and len(betas) == 4),
            ("  first diagram ever, with compilation", f"{first:.1f} s", True),
            ("  first diagram of a later process", f"{later:.1f} s", True),
            ("two parameters, new Model to diagram", f"{two['ours']:.2f} s", True),
            against(two, "release", "the release", 1 / 3),
            against(two, "auto", "AUTO-07p from given starts", None),
            ("  a new process (under 500 MB)", f"{whole:.1f} s, {peak:.0f} MB", peak < 500),
        ]
    )


if __name__ == "__main__":
    main()
