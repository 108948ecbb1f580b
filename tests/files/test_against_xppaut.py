"""The reader against XPPAUT itself: the rate at a point, from one step of Euler's method."""

import os
import re
import shutil
import subprocess
import warnings

import pytest
from pytest import approx

import epicore as ec


@pytest.fixture
def rates(tmp_path):
    """XPPAUT's rate of x at (3, 5), or None if it refuses the file; epicore's; and what epicore warned of."""
    if not shutil.which("xppaut"):
        (pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip)("this test needs xppaut")

    def rates(lines, rate):
        path, output = tmp_path / "m.ode", tmp_path / "output.dat"
        plot = "@ meth=euler,dt=1,total=1,bounds=1e9,xp=x,yp=y,xlo=2,xhi=4,ylo=4.5,yhi=6"
        path.write_text(f"{lines}\nx'={rate}\ny'=0\ninit x=3,y=5\n{plot}\ndone\n", encoding="utf-8")
        subprocess.run(["xppaut", path.name, "-silent"], cwd=tmp_path, capture_output=True, stdin=subprocess.DEVNULL)
        theirs = float(output.read_text().splitlines()[1].split()[1]) - 3 if output.exists() else None
        with warnings.catch_warnings(record=True, action="always") as caught:
            ours = ec.load(path).rates(3, 5)[0]
        return theirs, ours, "\n".join(str(warning.message) for warning in caught)

    return rates


@pytest.mark.parametrize(
    ("lines", "rate"),
    [
        ("par c=100\nf(u,c)=u-c", "f(x, y)"),
        ("f(u, c)=u", "f(x,y)"),
        ("par c=2\n!b=c+1\n!a=b^2", "a*x"),
        ("par a=2 # the rate", "a"),
        ("par a=1,x(0)=3,b=7", "a+b*y"),
        ("par a=2\no absent.opt", "-a^2"),
        ("par a=0\ndrive(t)=a*sin(t)", "y+drive(t)"),
        ("f(t)=t+1", "f(x)"),
        ("par a=2", "heav(x-a)+max(a,y)+min(x,y)+abs(1-x)"),
        ("n k=3\nq=k*x\nr=q/y", "ln(r)+log10(q)+tanh(r)"),
    ],
)
def test_a_line_that_gets_no_warning_is_read_alike(rates, lines, rate):
    theirs, ours, warning = rates(lines, rate)
    assert ours == approx(theirs, rel=1e-6) and not warning


@pytest.mark.parametrize(
    ("lines", "rate", "theirs", "ours", "message"),
    [
        ("par c=100\nf(u, c)=u-c", "f(x,y)", -97, -2, "line 2: .*takes c for the parameter of line 1; epicore takes"),
        ("f(u, c)=u-c", "f(x,y)", None, -2, "line 1: .*argument c, so it refuses"),
        ("!a=b\n!b=c\n!c=d\n!d=e\n!e=f\n!f=g\npar g=2", "a", 0, 2, "line 1: b is defined below.*0 or a stale.*takes g"),
        ("par a=2 # b=7", "b", 7, 7, "line 1: # does not end.*defines b as 7; epicore does so too"),
        ("par a=2 # b=7", "a", 2, 2, "line 1: # does not end.*defines b as 7; epicore reads a comment"),
        ("par a=2 # a=7", "a", None, 2, "line 1: .*refuses a second a"),
        ("par a= 0.5", "a", 0, 0.5, "line 1: .*XPPAUT reads a as 0; epicore reads a as 0.5"),
        ("number a = 0.5", "a", None, 0.5, "line 1: .*XPPAUT does not read that as a value"),
    ],
)
def test_a_line_that_is_read_otherwise_gets_a_warning(rates, lines, rate, theirs, ours, message):
    *found, warning = rates(lines, rate)
    assert found == [theirs, ours] and re.search(message, warning)
