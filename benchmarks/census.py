"""Time revolutions and the census against SciPy and the release, on the Pérez model at β = 0.48, λ = 23.5."""

import tempfile
from collections.abc import Callable

import numpy as np
from measure import fresh, medians, report
from release import ROOT, released, worker
from scipy.integrate import solve_ivp

import epicore as ec

MODEL = ec.models.perez2019
FOCUS = ec.equilibria(MODEL)[-1]
STARTS = np.linspace(11, 90, 200)
CENSUSES = """
import itertools
import epicore as ec

betas = (0.48 + 1e-6 * n for n in itertools.count())


def task():
    assert {len(ec.cycles(ec.models.perez2019.at(beta=next(betas)))) for _ in range(20)} == {2}
"""


def field(_: float, z: np.ndarray) -> tuple[float, float]:
    S, I = z.tolist()  # plain floats are SciPy's fastest option here
    infection = 0.48 * S * I / (1 + 0.01 * I)
    return 10 * S * (1 - S / 100) - infection, infection - 2.3 * I - 23.5 * I / (1 + 0.5 * I)


def revolutions() -> ec.Displacement:
    return ec.displacement(MODEL, FOCUS, "S", STARTS)


def scipy_revolutions(periods: np.ndarray) -> np.ndarray:
    """SciPy is told each time of return, so it pays nothing for finding the crossing."""
    orbits = [
        solve_ivp(field, (0, period), [S, FOCUS.state["I"]], "DOP853", rtol=1e-12, atol=1e-12)
        for S, period in zip(STARTS, periods, strict=True)
    ]
    return np.array([orbit.y[0, -1] for orbit in orbits])


def main() -> None:
    ours = revolutions()
    gap = abs(scipy_revolutions(ours.times) / (STARTS + ours.values) - 1).max()
    with released() as folder, worker(folder, CENSUSES) as then, worker(ROOT, CENSUSES) as now:
        tasks: dict[str, Callable[[], object]] = {
            "scipy": lambda: scipy_revolutions(ours.times),
            "batch": lambda: [revolutions() for _ in range(20)],
            "census": now,
            "release": then,
        }
        times = medians(tasks, rounds=25)
    scipy, batch, census = times["scipy"], times["batch"] / 20, times["census"] / 20
    ratio = times["census"] / times["release"]
    with tempfile.TemporaryDirectory() as cache:
        code = "import epicore as ec; assert len(ec.cycles(ec.models.perez2019)) == 2"
        (first, peak), (later, _) = fresh(code, cache), fresh(code, cache)
    report(
        [
            ("200 revolutions, SciPy DOP853 at 1e-12", f"{scipy * 1e3:.0f} ms", True),
            (
                "200 revolutions, epicore (200x required)",
                f"{batch * 1e3:.2f} ms, {scipy / batch:.0f}x",
                scipy > 200 * batch,
            ),
            ("largest relative difference between them", f"{gap:.0e}", gap < 1e-9),
            (
                "census at a new parameter value (50x required)",
                f"{census * 1e3:.2f} ms, {scipy / census:.0f}x",
                scipy > 50 * census,
            ),
            ("against the release's census (at most 1x required)", f"{ratio:.2f}x its time", ratio <= 1),
            ("first census ever, with compilation", f"{first:.1f} s", True),
            ("first census of a later process", f"{later:.1f} s", True),
            ("peak memory, with compilation (under 1 GB required)", f"{peak:.0f} MB", peak < 1000),
        ]
    )


if __name__ == "__main__":
    main()
