"""Run a notebook once, and try things in copies of its process: planted mistakes, and second runs of its cells."""

import multiprocessing
from typing import NamedTuple

import template
from rerunning import ShowingSession, remember_searches


class Trials(NamedTuple):
    #: For each mistake, the error at which the notebook stops; empty if it does not.
    failures: dict
    #: For each code cell that shows something else when it is run again after the last, what changed.
    changes: dict


def trials(path, code, mistakes):
    """This changes the process, so give it one of its own."""
    session, failures = ShowingSession(path), {}
    remember_searches()
    template.collect_garbage_rarely()
    for n, source in enumerate(code):
        for mistake in mistakes:
            if mistake["right"] in source:
                altered = [source.replace(mistake["right"], mistake["wrong"]), *code[n + 1 :]]
                failures[mistake["number"]] = _in_a_fork(_first_failure, session, n + 1, altered)
        failure = session.execute(n + 1, source)
        assert not failure, f"with no mistake, {failure}"
    changes = {number: _in_a_fork(session.change, number, source) for number, source in enumerate(code, 1)}
    return Trials(failures, {number: change for number, change in changes.items() if change})


def _first_failure(session, first, cells):
    outcomes = (session.execute(number, source) for number, source in enumerate(cells, first))
    return next(filter(None, outcomes), "")


def _in_a_fork(function, *arguments):
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=lambda: sender.send(function(*arguments)))
    process.start()
    sender.close()  # so that a fork which dies raises here
    result = receiver.recv()
    process.join()
    return result
