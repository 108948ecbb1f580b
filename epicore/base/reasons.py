"""The reason that a search gives when it has reached a limit which the user can raise."""

from typing import Self


class LimitReached(str):
    """A sentence such as "the search ran out of its budget; raise budget", which keeps its parts.

    A user sees plain text. Code reads the ``problem`` and the ``option`` to raise, and never the sentence.
    """

    problem: str
    option: str
    _alternative: str

    def __new__(cls, problem: str, option: str, alternative: str = "") -> Self:
        advice = f"raise {option}, or {alternative}" if alternative else f"raise {option}"
        reason = super().__new__(cls, f"{problem}; {advice}")
        reason.problem = problem
        reason.option = option
        reason._alternative = alternative
        return reason

    def __getnewargs__(self) -> tuple[str, str, str]:  # type: ignore[override]
        return self.problem, self.option, self._alternative


def without_advice(reason: str) -> str:
    """A reason as a diagram or an atlas gives it. Their users cannot set the options of the censuses within."""
    return reason.problem if isinstance(reason, LimitReached) else reason


def asks_to_raise(reason: str, option: str) -> bool:
    """Whether a larger value of that option might let the search finish."""
    return isinstance(reason, LimitReached) and reason.option == option
