"""The command ``lab``, which copies the chapters and opens them."""

import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path

from epicore.errors import ModelError
from epicore.files.notebooks import LINK, replace_links
from epicore.files.shelf import shelf

from .output import SUCCESS, say, write

_JUPYTERLAB = "-m", "jupyterlab", "--ContentsManager.pre_save_hook=epicore.files.notebooks.before_saving"


def _contents(path: Path) -> bytes:
    """What to write for a file. The manual is not installed, so a link to it keeps only its words."""
    original = path.read_bytes()
    if path.suffix != ".ipynb" or not any(link[2].startswith("../") for link in LINK.finditer(original.decode())):
        return original
    notebook = json.loads(original)
    replace_links(notebook, lambda link: link[1] if link[2].startswith("../") else link[0])
    return json.dumps(notebook, indent=1, ensure_ascii=False).encode()


def lab(folder: Path, copy_only: bool) -> int:
    """Copy the chapters and their data that the folder lacks, and open it in JupyterLab."""
    source = shelf()
    notebooks = sorted(source.glob("*.ipynb"))
    data_files = sorted(filter(Path.is_file, source.glob("data/**/*")))
    for path in notebooks + data_files:
        copy, contents = folder / path.relative_to(source), _contents(path)
        if not os.path.lexists(copy):
            copy.parent.mkdir(parents=True, exist_ok=True)
            write(copy, contents)
        elif not copy.is_file() or copy.read_bytes() != contents:
            say(f"Kept your {copy}; move it away to get a fresh copy.")
    say(f"The notebooks are in {folder}.")
    if copy_only:
        return SUCCESS
    if importlib.util.find_spec("jupyterlab") is None:
        raise ModelError(
            "JupyterLab is not installed: run 'pip install jupyterlab', or open that folder in your editor"
        )
    with subprocess.Popen([sys.executable, *_JUPYTERLAB], cwd=folder) as server:
        while server.returncode is None:
            try:
                server.wait()
            except KeyboardInterrupt:  # JupyterLab gets it too, and asks whether to stop
                continue
    return server.returncode
