"""For the tests and the notebooks alike: the tiers, and how the work is shared out."""

import gc

# On its first use Matplotlib lists the fonts, and may say so on standard error. Let that happen here, and not in a
# kernel, where nbval would take it for a changed output.
import matplotlib.font_manager  # noqa: F401
import pytest
from xdist.scheduler import LoadScopeScheduling

#: For each tier, the kinds of test that it holds. A test is a sweep or tooling by its marker, and otherwise quick.
TIERS = {"quick": {"quick"}, "sweeps": {"sweep", "tooling"}, "numerical": {"quick", "sweep"}}
#: These tests are not run again with other rounding.
NOT_NUMERICAL = (
    # They start other programs, and compute nothing that rounding could change.
    "tests/cli/test_chapters.py",
    "tests/install/",
    "tests/test_architecture.py",
    "tests/tools/",
    # A nudge already changes every rounding error, and the pages themselves run again.
    "tests/chapters/test_nudges.py",
)
#: The tests of these files repeat the work of a whole page, so only those on one page share a worker.
PAGE_BY_PAGE = ("tests/chapters/test_forked_runs.py", "tests/chapters/test_nudges.py")


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--tier", choices=TIERS, help="run only the tests of this tier")


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    """Keep the tests of the tier. Whoever names a file or a test gets all of it, quick or not."""
    tier = config.getoption("tier")
    if tier and not (tier == "quick" and config.getoption("file_or_dir")):
        config.hook.pytest_deselected(items=[item for item in items if not _belongs(item, tier)])
        items[:] = [item for item in items if _belongs(item, tier)]


def _belongs(item: pytest.Item, tier: str) -> bool:
    if tier == "numerical" and item.nodeid.startswith(NOT_NUMERICAL):
        return False
    return next((name for name in ("tooling", "sweep") if item.get_closest_marker(name)), "quick") in TIERS[tier]


def pytest_collection_finish() -> None:
    """The libraries are loaded now. Searching their objects for garbage would take a twentieth of the time."""
    gc.freeze()


class Scheduling(LoadScopeScheduling):
    """A notebook's cells, or a module's tests, share a worker."""

    def _split_scope(self, nodeid: str) -> str:
        page = nodeid.partition("[")[2] if nodeid.startswith(PAGE_BY_PAGE) else ""
        return super()._split_scope(nodeid) + page


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config: pytest.Config, log: object) -> Scheduling | None:
    return Scheduling(config, log) if config.getvalue("dist") == "loadscope" else None
