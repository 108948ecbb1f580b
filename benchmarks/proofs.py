"""Prove the number of cycles of each reference case and some textbook systems, and report the time and memory."""

import runpy
import statistics
import tempfile
import time
from pathlib import Path

from measure import fresh, report

import epicore as ec

SYSTEMS = runpy.run_path(str(Path(__file__).parent.parent / "tests" / "systems.py"))
#: The limit on the CPU time for the proof of one cycle, so that a reader can wait for it in a notebook.
CYCLE_SECONDS = 10
#: The same for one exact count.
COUNT_SECONDS = 30
#: The limit on memory, so that a proof fits a small machine.
MEGABYTES = 1000

#: Each model, with the number of cycles that it is known to have.
Cases = dict[str, tuple[ec.Model, int]]
Row = tuple[str, str, bool]

REFERENCE: Cases = {
    name: (SYSTEMS["case_model"](name), len(case["cycles"]))
    for name, case in SYSTEMS["CASES"].items()
    if not case["borderline"]
}
TEXTBOOK: Cases = {
    "Brusselator": (SYSTEMS["BRUSSELATOR"].at(A=1, B=4), 1),
    "van der Pol, mu = 1": (SYSTEMS["VAN_DER_POL"], 1),
    "van der Pol, mu = 10": (SYSTEMS["VAN_DER_POL"].at(mu=10), 1),
    "Bazykin": (SYSTEMS["BAZYKIN"].at(delta=0, alpha=0.5).within(y=(0, 150)), 1),
    "Bautin": (SYSTEMS["BAUTIN"], 2),
    "Lienard": (SYSTEMS["LIENARD"], 3),
}


def spread(times: list[float]) -> str:
    return f"median {statistics.median(times):.2f} s, longest {max(times):.2f} s"


def single_cycles() -> list[Row]:
    """The proof that a cycle exists, for each cycle on its own."""
    times, proved = [], 0
    for model, _ in (REFERENCE | TEXTBOOK).values():
        for cycle in ec.cycles(model):
            start = time.process_time()
            proved += ec.prove(model, guesses=[cycle]).at_least
            times.append(time.process_time() - start)
    known = sum(count for _, count in (REFERENCE | TEXTBOOK).values())
    return [
        ("Cycles proved to exist", f"{proved} of {known}", proved == known),
        ("CPU time for one cycle", spread(times), max(times) < CYCLE_SECONDS),
    ]


def exact_counts(title: str, cases: Cases) -> list[Row]:
    """A row for each case, with the reason if its count is not proved, and two for them all."""
    rows, times = [], []
    for name, (model, count) in cases.items():
        start = time.process_time()
        proof = ec.prove(model, exactly=True)
        times.append(time.process_time() - start)
        outcome = f"exactly {proof.exactly}"
        if proof.exactly is None:
            outcome = f"at least {proof.at_least} of {count}; {'; '.join(map(str, proof.unsettled))}"
        rows.append((name, f"{outcome}, in {times[-1]:.1f} s", proof.exactly == count))
    exact = sum(met for _, _, met in rows)
    return [
        *rows,
        (f"{title} with an exact count", f"{exact} of {len(cases)}", exact == len(cases)),
        ("CPU time for one count", spread(times), max(times) < COUNT_SECONDS),
    ]


def main() -> None:
    rows = [*single_cycles(), *exact_counts("Textbook systems", TEXTBOOK), *exact_counts("Reference cases", REFERENCE)]
    with tempfile.TemporaryDirectory() as cache:
        _, peak = fresh("import epicore as ec; assert ec.prove(ec.models.perez2019, exactly=True).exactly == 2", cache)
    report([*rows, ("Peak memory of a first count, with compilation", f"{peak:.0f} MB", peak < MEGABYTES)])


if __name__ == "__main__":
    main()
