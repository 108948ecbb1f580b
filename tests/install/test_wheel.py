"""The wheel installs with no extras, holds every file, and works outside the checkout."""

import os
import subprocess

import pytest
from pages import ROOT


@pytest.mark.tooling
@pytest.mark.skipif(os.name == "nt", reason="the check is a script for bash")
def test_the_wheel():
    result = subprocess.run([ROOT / ".ci" / "wheel"], capture_output=True, encoding="utf-8", check=False)
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-3000:]
    assert "hu2011: every claim is as stored" in result.stdout
