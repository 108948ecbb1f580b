import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx
from systems import plane

import epicore as ec
from epicore.views.arrowheads import Arrowheads
from epicore.views.streamlines import streamlines

SIDE = np.linspace(0, 1, 100)
#: The points of the unit square, from its middle.
Z = SIDE + 1j * SIDE[:, None] - (0.5 + 0.5j)


@pytest.mark.parametrize("speed", [1, -1, 1e-200, 1e200])
def test_a_rotation_gives_circles_in_the_order_of_time(speed):
    lines = [line - (0.5 + 0.5j) for line in streamlines(1j * speed * Z)]
    assert len(lines) > 10
    for line in lines:
        assert np.ptp(abs(line)) < 1e-3 and (np.sign(np.angle(line[1:] / line[:-1])) == np.sign(speed)).all()


def test_a_saddle_gives_hyperbolas_that_fill_the_square():
    lines = [line - (0.5 + 0.5j) for line in streamlines(Z.conj())]
    assert max(np.ptp(line.real * line.imag) for line in lines) < 1e-4
    assert abs(Z.reshape(-1, 1) - np.concatenate(lines)).min(axis=1).max() < 0.1


def test_no_line_crosses_a_pole_or_enters_where_the_field_is_undefined():
    lines = streamlines(np.where(Z.imag > 0.25, np.nan, 1 / Z.real + 0j))
    assert len(lines) > 10
    assert all((line.imag < 0.75).all() and np.ptp(np.sign(line.real - 0.5)) == 0 for line in lines)
    assert streamlines(0 * Z) == []


@pytest.mark.parametrize("log", [(), "y"])
def test_arrowheads_point_along_the_flow_on_the_page(log):
    ax = ec.portrait(plane("1", "y", [(0, 3), (1, 50)]), plt.subplots(figsize=(7, 2))[1], log=log)
    ax.figure.canvas.draw()
    (heads,) = (each for each in ax.collections if isinstance(each, Arrowheads))
    tips, left, right = np.swapaxes([path.vertices[:3] @ [1, 1j] for path in heads.get_paths()], 0, 1)
    moved = heads.places + 1e-6 * np.column_stack([np.ones(len(tips)), heads.places[:, 1]])
    flow = (ax.transData.transform(moved) - ax.transData.transform(heads.places)) @ [1, 1j]
    assert len(tips) > 10 and np.angle((2 * tips - left - right) / flow) == approx(0, abs=0.03)
