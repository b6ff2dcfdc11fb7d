"""Handle SIGINT and SIGTERM: stop gracefully or abort, and leave no temporary file."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from dataclasses import dataclass

_SIGNAL_NAMES = ("SIGINT", "SIGTERM", "SIGBREAK")  # only Windows has the last
_EXIT_STATUS_BASE = 128  # shells add the signal's number to this


class Aborted(Exception):
    """Raised by the signal handler. Unlike KeyboardInterrupt, it propagates out of a callback from FFmpeg."""


@dataclass
class StopRequest:
    """`signal_number` is the latest signal's, or 0 while none has come."""

    signal_number: int = 0

    @property
    def is_requested(self) -> bool:
        return self.signal_number != 0


@contextlib.contextmanager
def handle_stop_signals(*, is_graceful: bool) -> Iterator[StopRequest]:
    """A signal unwinds the block, so that temporary files are removed, and exits with 128 plus its number.

    A pipe cannot be read again. So with `is_graceful` the first signal only requests a stop, and the second aborts.
    """
    stop, has_aborted = StopRequest(), False

    def on_signal(number: int, _: object) -> None:
        nonlocal has_aborted
        has_aborted, stop.signal_number = stop.is_requested or not is_graceful, number
        if has_aborted:
            raise Aborted

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():  # no other may set a handler
            for number in (getattr(signal, name) for name in _SIGNAL_NAMES if hasattr(signal, name)):
                if is_graceful or signal.getsignal(number) != signal.SIG_IGN:  # a background job ignores it
                    stack.callback(signal.signal, number, signal.signal(number, on_signal))
        try:
            yield stop
        except Exception as error:
            if not (has_aborted or isinstance(error, Aborted)):  # FFmpeg may turn Aborted into any error
                raise
            raise SystemExit(_EXIT_STATUS_BASE + stop.signal_number) from None
