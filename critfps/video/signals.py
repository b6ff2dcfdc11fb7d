"""What Ctrl-C and a request to terminate do to a run."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from dataclasses import dataclass

_SIGNAL_NAMES = ("SIGINT", "SIGTERM", "SIGBREAK")  # only Windows has the last
_SIGNAL_STATUS = 128  # shells add the signal's number to this


class Aborted(Exception):
    """Unlike KeyboardInterrupt, it can pass through FFmpeg from a function that FFmpeg has called."""


@dataclass
class Stop:
    """`signal_number` is the latest signal's, or 0 while none has come."""

    signal_number: int = 0

    @property
    def is_asked(self) -> bool:
        return self.signal_number != 0


@contextlib.contextmanager
def stopping_on_signals(*, is_gentle: bool) -> Iterator[Stop]:
    """A signal unwinds the block, so that no scratch file stays, and then exits with the status that a shell gives.

    A pipe cannot be read again. So with `is_gentle` the first signal only asks for a stop, and the second aborts.
    """
    stop, has_aborted = Stop(), False

    def on_signal(number: int, _: object) -> None:
        nonlocal has_aborted
        has_aborted, stop.signal_number = stop.is_asked or not is_gentle, number
        if has_aborted:
            raise Aborted

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():  # no other may set a handler
            for number in (getattr(signal, name) for name in _SIGNAL_NAMES if hasattr(signal, name)):
                if is_gentle or signal.getsignal(number) != signal.SIG_IGN:  # as it is for a job in the background
                    stack.callback(signal.signal, number, signal.signal(number, on_signal))
        try:
            yield stop
        except Exception as error:
            if not (has_aborted or isinstance(error, Aborted)):  # on its way through FFmpeg it may become any error
                raise
            raise SystemExit(_SIGNAL_STATUS + stop.signal_number) from None
