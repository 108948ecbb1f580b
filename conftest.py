"""For the tests and the notebooks alike."""

# On its first use Matplotlib lists the fonts, and may say so on standard error. Let that happen here, and not in a
# kernel, where nbval would take it for a changed output.
import matplotlib.font_manager  # noqa: F401
import pytest
from xdist.scheduler import LoadScopeScheduling


class Scheduling(LoadScopeScheduling):
    """A notebook's cells, or a module's tests, share a worker. A test that runs a whole chapter goes by itself."""

    def _split_scope(self, nodeid: str) -> str:
        slow = "test_nudges.py" in nodeid or "test_a_wrong_coefficient" in nodeid
        return nodeid if slow else super()._split_scope(nodeid)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config: pytest.Config, log: object) -> Scheduling | None:
    return Scheduling(config, log) if config.getvalue("dist") == "loadscope" else None
