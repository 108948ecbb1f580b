"""Run a chapter once, and fork before each cell in which a mistake is planted. The copy goes on with the mistake."""

import multiprocessing

from epicore.cli.cells import Session


def failures(path, code, mistakes):
    """For each mistake, the error at which the chapter stops; empty if it does not. This changes the process."""
    session, found = Session(path), {}
    for n, source in enumerate(code):
        for mistake in mistakes:
            if mistake["right"] in source:
                altered = [source.replace(mistake["right"], mistake["wrong"]), *code[n + 1 :]]
                found[mistake["number"]] = _in_a_fork(session, n + 1, altered)
        if len(found) == len(mistakes):
            break
        failure = session.execute(n + 1, source)
        assert not failure, f"with no mistake, {failure}"
    return found


def _in_a_fork(session, first, cells):
    def go_on():
        outcomes = (session.execute(number, source) for number, source in enumerate(cells, first))
        sender.send(next(filter(None, outcomes), ""))

    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=go_on)
    process.start()
    sender.close()  # so that a fork which dies raises here
    failure = receiver.recv()
    process.join()
    return failure
