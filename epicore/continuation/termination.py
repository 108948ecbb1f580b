"""The reasons for which a continuation ends."""

from enum import Enum

#: A curve with more points than this is given up, so that every continuation ends.
MAX_POINTS = 3000


class Termination(Enum):
    """A reason for which a continuation ends. Each kind of problem lists its own reasons in a subclass.

    ``message`` is the sentence that a user sees. ``finished`` is false if the curve goes on, but could not be followed.
    """

    def __init__(self, message: str, finished: bool = True) -> None:
        self.message = message
        self.finished = finished


class ContinuationEnd(Termination):
    """A reason for which any curve may end, whatever its equations."""

    CLOSED = "the curve closes"
    END_OF_RANGE = "the end of a parameter's range"
    STUCK = "no step, however short, converged", False
    TOO_LONG = f"it has more than {MAX_POINTS} points", False
