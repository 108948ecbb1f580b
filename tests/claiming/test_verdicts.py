import numpy as np
import pytest
import sympy as sp
from systems import BAUTIN, radial, x

import epicore as ec


@pytest.mark.parametrize(
    ("printed", "inside", "outside"),
    [
        ("2.4269", 2.42694, 2.42696),
        ("2.42690", 2.426904, 2.42691),
        ("−1.061119e6", -1061119.4, -1061119.6),
        ("2", 2, 1),
        ("399/400", sp.Rational(399, 400), 0.99751),
        ("(0.22, 103.6)", np.array([0.223, 103.58]), (0.223, 103.5)),
        ("stable focus", "stable focus", "unstable focus"),
        ((x + 1) ** 2, x**2 + 2 * x + 1, x**2 + 2 * x + 1 + x / 10**20),
        (sp.Matrix([x**x * x, 0]), [x ** (x + 1), sp.sin(x) ** 2 + sp.cos(x) ** 2 - 1], [x ** (x + 1), x]),
        (sp.sqrt(2), 1.41421356, 1.4142),
        (sp.S.Zero, 0.0, 0.3),
    ],
)
def test_the_printed_digits_decide(printed, inside, outside):
    assert ec.claim("(1)", "q", printed, inside).verdict == "reproduced"
    with pytest.raises(ec.ClaimError, match="expected 'reproduced'.*does not agree"):
        ec.claim("(1)", "q", printed, outside)
    assert ec.claim("(1)", "q", printed, outside, verdict="differs", second=outside).verdict == "differs"
    with pytest.raises(ec.ClaimError, match="expected 'differs'.*agrees"):
        ec.claim("(1)", "q", printed, inside, verdict="differs", second=inside)


def test_the_line_is_rounded(capsys):
    ec.claim("Figure 4", "q0", "2.4269", 2.426925749326, second=2.42692574933)
    assert capsys.readouterr().out == "[reproduced] Figure 4, q0: printed 2.4269; computed 2.426926 by two routes\n"


def test_routes_must_agree():
    with pytest.raises(ec.ClaimError, match="two routes disagree"):
        ec.claim("(1)", "q", "2.4", 2.41, second=2.42)


def test_a_misprint_needs_a_repair_that_works():
    assert "Read 0.0516" in ec.claim("(1)", "q", "0.516", 0.0516, verdict="misprint", repair="0.0516").note
    with pytest.raises(ec.ClaimError, match="the repair 0.0517 does not agree"):
        ec.claim("(1)", "q", "0.516", 0.0516, verdict="misprint", repair="0.0517")


def test_a_looser_tolerance_is_shown():
    assert "Tolerance 1e-05" in str(ec.claim("(1)", "q", "5.867238", 5.867243, tolerance=1e-5, note="Why."))


def test_nan_never_differs():
    with pytest.raises(ec.ClaimError, match="not a finite number"):
        ec.claim("(1)", "q", "1", np.nan, verdict="differs", second=np.nan)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((1.5, 1.5), {}, "as a string"),
        (("1", 2), {"verdict": "differs"}, "second route"),
        (("1", 1), {"verdict": "convention"}, "note"),
        (("1", 1), {"tolerance": 0.1}, "note"),
        (("1",), {"verdict": "unchecked"}, "note"),
        (("1",), {}, "computed value is needed"),
        (("1", 2), {"verdict": "misprint"}, "repair"),
        (("1", 1), {"verdict": "fine"}, "must be one of"),
        (("two", 2), {}, "not a number"),
    ],
)
def test_a_verdict_needs_its_evidence(arguments, options, message):
    with pytest.raises(ec.ModelError, match=message):
        ec.claim("(1)", "q", *arguments, **options)


def test_the_table_keeps_the_latest_and_escapes_text():
    ec.claim("<b>", "twice", "1", 1)
    ec.claim("<b>", "twice", "2", 2)
    assert [row[2] for row in ec.claims().rows if row[1] == "twice"] == ["2"]
    assert "&lt;b&gt;" in ec.claims()._repr_html_()


def test_a_claim_records_its_evidence_and_paper():
    proof = ec.prove(radial("1/4 - R/4"))
    proved = ec.claim("Figure 1", "cycles", "1", proof, second=1, paper="one")
    assert (proved.evidence, proved.paper) == ("proved: at least 1", "one")
    assert str(proved) == "[reproduced] Figure 1, cycles: printed 1; computed at least 1 by two routes"
    counted = ec.claim("Figure 1", "cycles", "1", proof.at_least)
    assert (counted.evidence, counted.paper) == ("numerical", "")
    assert [row[3] for row in ec.claims().rows if row[:2] == ["Figure 1", "cycles"]] == ["at least 1", "1"]
    with pytest.raises(ec.ModelError, match="paper must be text"):
        ec.claim("Figure 1", "cycles", "1", proof, paper=2023)


def test_an_exact_proof_decides_every_count():
    proof = ec.prove(radial("1/4 - R/4"), exactly=True)
    line = ec.claim("(1)", "q", "1", proof, second=1)
    assert (line.computed, line.evidence) == ("exactly 1", "proved: exactly 1")
    assert str(line) == "[reproduced] (1), q: printed 1; computed exactly 1 (proved) by two routes"
    for printed in ("at least 1", "at most 1", "at most 2"):
        assert ec.claim("(1)", "q", printed, proof).verdict == "reproduced"
    for printed in ("0", "2", "at least 2", "at most 0"):
        assert ec.claim("(1)", "q", printed, proof, verdict="differs", second=1).evidence == "proved: exactly 1"


def test_a_proof_that_is_not_exact_is_only_a_lower_bound():
    proof = ec.prove(BAUTIN)
    for printed in ("2", "at least 2", "at least 1"):
        assert ec.claim("(1)", "q", printed, proof).verdict == "reproduced"
    for printed in ("1", "at most 1"):
        assert ec.claim("(1)", "q", printed, proof, verdict="differs", second=2).evidence == "proved: at least 2"
    for printed in ("3", "at least 3", "at most 2"):
        with pytest.raises(ec.ClaimError, match="neither confirms nor refutes"):
            ec.claim("(1)", "q", printed, proof, verdict="differs", second=2)
    with pytest.raises(ec.ModelError, match="compared with a count"):
        ec.claim("(1)", "q", "two", proof)


@pytest.mark.parametrize(
    ("printed", "computed", "holds"),
    [
        ("0.095806985", 0.095806995, True),
        ("0.0916", 0.091513, True),
        ("(1.25, 0.931006)", [1.25, 0.931008], True),
        ("0.946", 0.936, False),
        ("0.0917", 0.091513, False),
        ("0.12", 0.111, False),
        ("101", 100, False),
        ("1/3", 0.333333, False),
    ],
)
def test_the_rule_for_last_digits(printed, computed, holds):
    if holds:
        assert "last digits" in ec.claim("p", "q", printed, computed, last_digits=True).note
    else:
        with pytest.raises(ec.ClaimError, match="does not agree"):
            ec.claim("p", "q", printed, computed, last_digits=True)


def test_last_digits_are_not_forgiven_needlessly():
    with pytest.raises(ec.ClaimError, match="drop last_digits"):
        ec.claim("p", "q", "0.333", 1 / 3, last_digits=True)
    with pytest.raises(ec.ModelError, match="last_digits goes with"):
        ec.claim("p", "q", "0.334", 1 / 3, last_digits=True, verdict="differs", second=1 / 3)


def test_a_coarse_second_route_shows_its_tolerance():
    assert "agree to 0.001" in ec.claim("p", "q", "-0.24", -0.24, second=-0.239971, second_tolerance=1e-3).note
    with pytest.raises(ec.ClaimError, match="routes disagree"):
        ec.claim("p", "q", "-0.24", -0.24, second=-0.239, second_tolerance=1e-3)
