"""Reading a pipe without ever being stuck in it."""

import contextlib
import errno
import io
import queue
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import IO

from critfps.video.signals import Stop

_CHUNK_BYTES = 1 << 20  # at least what any system's pipe holds
_QUEUED_CHUNKS = 16  # enough to read during a frame's work, and few enough that a fast source has to wait
_POLL_S = 0.05  # how late a stop may be noticed: on Windows no signal ends a wait


def is_closed_pipe(error: BaseException) -> bool:
    """For an error in reading or writing a pipe. Windows often reports only an invalid argument."""
    is_invalid = isinstance(error, OSError) and error.errno == errno.EINVAL
    return isinstance(error, BrokenPipeError) or (is_invalid and sys.platform == "win32")


def unbuffered(file: IO[bytes]) -> IO[bytes]:
    """On exit Python locks and flushes a buffered file, and so would wait for a pipe that has stalled."""
    return getattr(file, "raw", file)


class PipeReader:
    """A file for FFmpeg that hands over whatever has arrived, and ends when a stop is asked for.

    A thread does the reading, because Windows has no other way to wait for a pipe with a time limit.
    While there is nothing to read, `on_idle` is called. It returns the seconds until it must be called again.
    """

    def __init__(self, opening: Callable[[], AbstractContextManager[IO[bytes]]], stop: Stop) -> None:
        self.on_idle: Callable[[], float] = lambda: _POLL_S
        self._patience_s: float | None = None
        self.has_given_up = False
        self._stop, self._has_ended, self._is_closed = stop, False, False
        self._failure: BaseException | None = None
        self._chunks: queue.Queue[bytes | OSError] = queue.Queue(_QUEUED_CHUNKS)
        self._unread = io.BytesIO()
        self._kept: list[bytes] = []
        threading.Thread(target=self._fill, args=(opening,), daemon=True).start()

    def read(self, size: int) -> bytes:
        try:
            if not (data := self._unread.read(size)):
                self._unread = io.BytesIO(self._next_chunk())
            return data or self._unread.read(size)
        except BaseException as failure:  # FFmpeg would read on, and PyAV would print it
            self._failure, self._has_ended = failure, True
            return b""

    def raise_failure(self) -> None:
        """Call it when FFmpeg has seen the end, which may not have been the true one."""
        if self._failure:
            raise self._failure

    @contextlib.contextmanager
    def rehearsing(self, patience_s: float) -> Iterator[None]:
        """What is read in the block is read again after it. In it, a silence ends the file and sets `has_given_up`."""
        self._patience_s = patience_s
        yield
        self._rewind()
        self._patience_s, self._kept = None, []

    def await_more(self) -> None:
        """In a rehearsal, sit out the silence and start again from the first byte."""
        self.has_given_up = False
        self._next_chunk(is_patient=True)
        self._rewind()

    def _rewind(self) -> None:
        self._unread, self.has_given_up = io.BytesIO(b"".join(self._kept)), False

    def release(self) -> None:
        """Let the thread end. It is not called `close`, which PyAV would call whenever it closes a container."""
        self._is_closed = True

    def _next_chunk(self, *, is_patient: bool = False) -> bytes:
        since_s = time.monotonic()
        while not (self._has_ended or self.has_given_up or self._stop.is_asked):
            wait_s = min(_POLL_S, self.on_idle()) if self._chunks.empty() else _POLL_S
            try:
                chunk = self._chunks.get(timeout=wait_s)
            except queue.Empty:
                if self._patience_s is not None and self._kept and not is_patient:
                    self.has_given_up = time.monotonic() - since_s > self._patience_s
                continue
            if isinstance(chunk, OSError):
                raise chunk
            self._has_ended = not chunk
            if self._patience_s is not None:
                self._kept.append(chunk)
            return chunk
        return b""

    def _fill(self, opening: Callable[[], AbstractContextManager[IO[bytes]]]) -> None:
        try:
            with opening() as file:  # a named pipe opens only once it has a writer
                while not self._is_closed and (chunk := file.read(_CHUNK_BYTES)):
                    self._put(chunk)
        except OSError as error:
            if not is_closed_pipe(error):
                self._put(error)
        self._put(b"")

    def _put(self, chunk: bytes | OSError) -> None:
        while not self._is_closed:
            with contextlib.suppress(queue.Full):
                return self._chunks.put(chunk, timeout=_POLL_S)
        return None
