"""Taylor polynomials whose late terms are in double precision, against those in Arb throughout."""

import pytest
from flint import arb
from systems import plane

from epicore.flow.ball_series import expand
from epicore.proof.validated.ball_field import BallField
from epicore.proof.validated.taylor_step import precision

ORDER, PRECISE = 26, 5


@pytest.mark.parametrize("speed", ["1", "1e-40", "1e40"])
@pytest.mark.parametrize(
    ("rates", "logs"),
    [
        (("y/(1 + x^2) + 2", "sin(x)*cosh(y) - x*y"), (False, False)),
        (("x*(y^0.5 - log(1 + x))", "y*(tanh(x) - exp(y))"), (True, False)),
    ],
)
def test_each_term_has_the_digits_that_it_is_promised(rates, logs, speed):
    """At the extreme speeds a double cannot hold the late terms."""
    with precision(24):
        field = BallField(plane(*(f"{speed}*({rate})" for rate in rates), [(0, 3), (0, 3)]), 1, logs)
        state = [arb(1) / 3, arb(5) / 7]
        truths = expand(field.rates.tape, field.rates.constants, state, ORDER)
        for guess, truth in zip(field.expansion(state, ORDER, PRECISE), truths[:2], strict=True):
            assert guess.degree() == ORDER
            assert all(abs(guess[k] / truth[k] - 1) < (1e-28 if k <= PRECISE else 1e-10) for k in range(ORDER + 1))
