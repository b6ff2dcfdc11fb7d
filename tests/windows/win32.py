"""What Excel, a keyboard and a console do, through Windows's own calls."""

import contextlib
import ctypes
import subprocess
import sys
import time
from pathlib import Path

import pytest

required = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows, or `make test-windows`")
COMMAND = Path(sys.executable).with_name("critfps.exe")
SHARE_NOTHING, SHARE_READING, SHARE_ALL_BUT_DELETING = 0, 1, 3
_GENERIC_READ, _OPEN_EXISTING = 0x80000000, 3
_KEY_DOWN, _KEY_UP, _WAS_DOWN = 0x100, 0x101, 1 << 30


def critfps(*arguments, **options):
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.run([COMMAND, *map(str, arguments)], encoding="utf-8", errors="replace", **streams | options)


@contextlib.contextmanager
def held(path, sharing=SHARE_READING):
    """By default, as Excel holds a file."""
    kernel = ctypes.WinDLL("kernel32")
    kernel.CreateFileW.restype = ctypes.c_ssize_t
    handle = kernel.CreateFileW(str(path), _GENERIC_READ, sharing, None, _OPEN_EXISTING, 0, None)
    assert handle != -1
    try:
        yield
    finally:
        kernel.CloseHandle(ctypes.c_void_p(handle))


def press(character):
    """In PsychoPy's window, if it is open."""
    user = ctypes.windll.user32
    if window := user.FindWindowW(None, "PsychoPy"):
        for message, state in ((_KEY_DOWN, 0), (_KEY_UP, _WAS_DOWN)):
            user.PostMessageW(window, message, ord(character), state)
            time.sleep(0.05)
