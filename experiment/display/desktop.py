"""What the window needs from each operating system, beyond what PsychoPy does."""

import contextlib
import ctypes
import os
import platform
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from critfps import InputError

_OLDEST_MACOS = 14
_DARWIN_AHEAD_OF_MACOS = 9  # the kernel of macOS 14 is Darwin 23


def require_supported_macos() -> None:
    if sys.platform != "darwin":
        return
    version = platform.mac_ver()[0]
    if version in ("", "10.16"):  # what any later macOS tells a Python that was built for macOS 10
        version = str(int(platform.release().split(".")[0]) - _DARWIN_AHEAD_OF_MACOS)
    if int(version.split(".")[0]) < _OLDEST_MACOS:
        raise InputError(
            f"The window needs macOS {_OLDEST_MACOS} or later, and this is macOS {version}. PsychoPy waits for each "
            "refresh through a display link that older versions lack, so its first frame would never come. "
            "Update macOS, or run the sessions on another computer. Every other command works here."
        )


def library_screen(screens: Sequence[Any], screen: int) -> int:
    """pyglet's number for a screen. Ours counts from the main display, which Windows need not list first."""
    if sys.platform != "win32":
        return screen
    # The main display has the origin of the desktop.
    return sorted(range(len(screens)), key=lambda index: (screens[index].x, screens[index].y) != (0, 0))[screen]


def turn_off_input_method(pyglet_window: Any) -> None:
    """On Windows, a Chinese, Japanese or Korean input method takes the letter keys. Other windows keep theirs."""
    if sys.platform == "win32":
        for handle in (pyglet_window._hwnd, pyglet_window._view_hwnd):
            ctypes.windll.imm32.ImmAssociateContext(ctypes.c_void_p(handle), None)


@contextlib.contextmanager
def staying_awake() -> Iterator[None]:
    """Hold off the desktop's screen saver and sleep. The system ends this if the program dies."""
    from wakepy import keep

    with keep.presenting(on_fail="pass") as mode:
        has_desktop = sys.platform != "linux" or os.environ.get("XDG_CURRENT_DESKTOP")
        if has_desktop and not mode.active:
            warnings.warn(
                "This desktop did not let critfps keep the screen awake. Turn off its screen saver and its sleep, "
                "which could blank the screen while no key is pressed.",
                stacklevel=1,
            )
        yield
