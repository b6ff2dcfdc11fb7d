"""What a standard stream is connected to. Python's own answers are wrong on Windows."""

import contextlib
import ctypes
import io
import os
import stat
import sys
from typing import IO, Any


def is_terminal(stream: IO[Any] | None) -> bool:
    if stream is None or not stream.isatty():
        return False
    if sys.platform == "win32":  # where NUL claims to be one
        import msvcrt

        with contextlib.suppress(io.UnsupportedOperation):  # an editor's console has no file, and is believed
            handle = ctypes.c_void_p(msvcrt.get_osfhandle(stream.fileno()))
            return bool(ctypes.windll.kernel32.GetConsoleMode(handle, ctypes.byref(ctypes.c_ulong())))
    return True


def is_file(stream: IO[Any]) -> bool:
    """Whether the shell has opened a file for it. On Windows, a pipe too claims that it can seek."""
    try:
        return stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
    except io.UnsupportedOperation:  # a stream in memory
        return False
