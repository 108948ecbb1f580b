"""Refreshing stores outputs with small figures, and never harms a notebook that fails."""

import base64
import io

import nbformat
import numpy as np
import refresh
from pages import store_notebook
from PIL import Image

PLOT = "import matplotlib.pyplot as plt\nplt.bar([0], [1], color='#DCEBF5')\nplt.show()"


def test_each_notebook_has_its_own_kernel_and_its_own_outcome(tmp_path, capsys):
    code = {
        "plot": f"import epicore\nepicore.mark = 1\n{PLOT}",
        "raises": "1 / 0",
        "dies": "import os\nos._exit(1)",
        "last": "import epicore, os\nprint(hasattr(epicore, 'mark'), os.path.exists('last.ipynb'))",
    }
    paths = {name: tmp_path / f"{name}.ipynb" for name in code}
    for name, path in paths.items():
        store_notebook(path, code[name])
    before = {name: path.read_bytes() for name, path in paths.items()}
    assert refresh.main(list(paths.values())) == 2
    assert [name for name, path in paths.items() if path.read_bytes() == before[name]] == ["raises", "dies"]
    assert "ZeroDivisionError" in capsys.readouterr().err
    (printed,), (figure,) = (nbformat.read(paths[name], 4).cells[1].outputs for name in ("last", "plot"))
    assert printed.text == "False True\n"
    picture = Image.open(io.BytesIO(base64.b64decode(figure.data["image/png"])))
    assert picture.mode == "P"
    assert np.asarray(picture.convert("RGB"))[picture.height // 2, picture.width // 2].tolist() == [0xDC, 0xEB, 0xF5]
