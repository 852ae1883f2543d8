"""Turns a request to stop into an orderly end."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager


class Stopped(BaseException):
    """Ctrl-C, or a signal that asks the run to end. No handler of ordinary errors may catch it."""

    def __init__(self, number: int) -> None:
        self.exit_code = 128 + number
        self.cause = "Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    def stop(number: int, _frame: object) -> None:
        # The tidying up that follows may hang; a second signal ends the process, which is as safe.
        signal.signal(number, signal.SIG_DFL)
        raise Stopped(number)

    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    # nohup asks for SIGHUP to be ignored.
    before = {n: signal.signal(n, stop) for n in numbers if n in numbers[:2] or signal.getsignal(n) != signal.SIG_IGN}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
