"""Read a pipe in a background thread, so that a stalled source blocks neither signals nor pending output."""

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

from critfps.video.signals import StopRequest

_CHUNK_BYTES = 1 << 20  # at least what any system's pipe holds
_MAX_QUEUED_CHUNKS = 16  # covers one frame's processing, and still puts back-pressure on a fast source
_POLL_S = 0.05  # how late a stop may be noticed: on Windows no signal ends a wait


def is_closed_pipe(error: BaseException) -> bool:
    """Whether an I/O error means that the other end has closed. Windows often reports only EINVAL."""
    is_invalid = isinstance(error, OSError) and error.errno == errno.EINVAL
    return isinstance(error, BrokenPipeError) or (is_invalid and sys.platform == "win32")


def unbuffered(file: IO[bytes]) -> IO[bytes]:
    """On exit Python locks and flushes a buffered file, and so would wait for a pipe that has stalled."""
    return getattr(file, "raw", file)


class PipeReader:
    """A file object for FFmpeg. `read` returns whatever has arrived, and reports EOF once a stop is requested.

    A thread does the reading, because Windows has no other way to wait for a pipe with a time limit.
    While there is nothing to read, `on_idle` is called. It returns the seconds until it must be called again.
    """

    def __init__(self, open_file: Callable[[], AbstractContextManager[IO[bytes]]], stop: StopRequest) -> None:
        self.on_idle: Callable[[], float] = lambda: _POLL_S
        self._peek_timeout_s: float | None = None
        self.has_timed_out = False
        self._stop, self._is_at_eof, self._is_released = stop, False, False
        self._failure: BaseException | None = None
        self._chunks: queue.Queue[bytes | OSError] = queue.Queue(_MAX_QUEUED_CHUNKS)
        self._unread = io.BytesIO()
        self._peeked_chunks: list[bytes] = []
        threading.Thread(target=self._read_in_thread, args=(open_file,), daemon=True).start()

    def read(self, size: int) -> bytes:
        try:
            if not (data := self._unread.read(size)):
                self._unread = io.BytesIO(self._next_chunk())
            return data or self._unread.read(size)
        except BaseException as failure:  # FFmpeg would read on, and PyAV would print it
            self._failure, self._is_at_eof = failure, True
            return b""

    def raise_failure(self) -> None:
        """Call it when FFmpeg has seen EOF: `read` also reports EOF after an exception, which is raised here."""
        if self._failure:
            raise self._failure

    @contextlib.contextmanager
    def peeking(self, timeout_s: float) -> Iterator[None]:
        """Bytes read in the block are read again after it. In it, a stall reads as EOF and sets `has_timed_out`."""
        self._peek_timeout_s = timeout_s
        yield
        self._rewind()
        self._peek_timeout_s, self._peeked_chunks = None, []

    def wait_for_data(self) -> None:
        """After a peek has timed out, wait for more bytes and rewind to the first."""
        self.has_timed_out = False
        self._next_chunk(ignores_timeout=True)
        self._rewind()

    def _rewind(self) -> None:
        self._unread, self.has_timed_out = io.BytesIO(b"".join(self._peeked_chunks)), False

    def release(self) -> None:
        """Let the thread end. It is not called `close`, which PyAV would call whenever it closes a container."""
        self._is_released = True

    def _next_chunk(self, *, ignores_timeout: bool = False) -> bytes:
        since_s = time.perf_counter()
        while not (self._is_at_eof or self.has_timed_out or self._stop.is_requested):
            wait_s = min(_POLL_S, self.on_idle()) if self._chunks.empty() else _POLL_S
            try:
                chunk = self._chunks.get(timeout=wait_s)
            except queue.Empty:
                if self._peek_timeout_s is not None and self._peeked_chunks and not ignores_timeout:
                    self.has_timed_out = time.perf_counter() - since_s > self._peek_timeout_s
                continue
            if isinstance(chunk, OSError):
                raise chunk
            self._is_at_eof = not chunk
            if self._peek_timeout_s is not None:
                self._peeked_chunks.append(chunk)
            return chunk
        return b""

    def _read_in_thread(self, open_file: Callable[[], AbstractContextManager[IO[bytes]]]) -> None:
        try:
            with open_file() as file:  # a named pipe opens only once it has a writer
                while not self._is_released and (chunk := file.read(_CHUNK_BYTES)):
                    self._put(chunk)
        except OSError as error:
            if not is_closed_pipe(error):
                self._put(error)
        self._put(b"")

    def _put(self, chunk: bytes | OSError) -> None:
        while not self._is_released:
            with contextlib.suppress(queue.Full):
                return self._chunks.put(chunk, timeout=_POLL_S)
        return None
