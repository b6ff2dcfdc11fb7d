"""The full-screen PsychoPy window. This is the only module that imports PsychoPy, and it does so late."""

import contextlib
import ctypes
import gc
import importlib.util
import math
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np
from numpy.typing import NDArray

from critfps import InputError
from experiment.display import desktop
from experiment.display.drawing.opengl import read_back
from experiment.display.drawing.painter import Painter, Rectangle
from experiment.display.drawing.pan_shader import verified_pan_shader
from experiment.display.drawing.renderer import PictureRenderer
from experiment.display.keyboard import Keyboard
from experiment.display.text_image import font_families, text_image
from experiment.study.settings import Study
from stimuli.pan import PanFrame
from stimuli.scene import Frame
from stimuli.surround import Surround

_NEWEST_PYTHON = (3, 12)
_ALL_SWAPS = 0
_SAVER_RESET_S = 0.5  # X11 counts its delay in whole seconds
_WAYLAND_CAUTION = (
    "This is a Wayland desktop, which does not say when a frame reaches the screen. Its flips count as queued, and "
    "their timing as not verified. Log in to an X11 session, or check the light with a sensor."
)


def require_window_support() -> None:
    """Fail at once, not after PsychoPy's slow import, where no window can open."""
    desktop.require_supported_macos()
    if importlib.util.find_spec("psychopy") is None:
        if sys.version_info[:2] > _NEWEST_PYTHON:
            raise InputError(
                f"The window needs PsychoPy, which does not support Python 3.{sys.version_info.minor}. "
                "Install critfps under Python 3.11 or 3.12 to run sessions. Every other command works here."
            )
        raise InputError("The window needs PsychoPy, which is not installed. Run: pip install psychopy")
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        raise InputError(
            "There is no display: DISPLAY is not set. Run this on the computer that drives the screen. "
            "To try a study without one, use critfps simulate."
        )


def import_psychopy(screen: int = 0) -> SimpleNamespace:
    if sys.platform == "win32":  # else Windows reports a scaled size, and stretches our pixels to fit
        with contextlib.suppress(OSError, AttributeError):
            ctypes.windll.shcore.SetProcessDpiAwareness(2)
    # PsychoPy parses the command line as it is imported, and prints notices that are not our results.
    with mock.patch.object(sys, "argv", sys.argv[:1]), contextlib.redirect_stdout(sys.stderr):
        import pyglet

        pyglet.options["debug_gl"] = False  # saves an error query after every OpenGL call
        if sys.platform == "linux" and screen > 0:
            # pyglet's hidden window is on X screen 0, and a window on another cannot share its context.
            pyglet.options["shadow_window"] = False
        from psychopy import logging

        logging.console.setLevel(logging.CRITICAL)
        from psychopy import core, visual
        from pyglet import gl
        from pyglet.window import key

    return SimpleNamespace(core=core, visual=visual, gl=gl, key=key, pyglet=pyglet)


def _checked_screen(library: SimpleNamespace, screen: int) -> int:
    """PsychoPy's number for the screen. Given one that does not exist, it would take the first without a word."""
    display = library.pyglet.canvas.get_display()
    screens = len(display.get_screens())
    if sys.platform == "linux":
        from pyglet.libs.x11 import xlib

        # PsychoPy takes the number for an X screen if there is one, and pays no heed to the one in DISPLAY.
        screens = max(screens, xlib.XScreenCount(display._display))
        if (named := xlib.XDefaultScreen(display._display)) not in (0, screen):
            raise InputError(
                f"DISPLAY names X screen {named}, but display.screen is {screen}, and that is where the window "
                f"would open. Set screen = {named} in the study file. For init --detect, add --screen {named}."
            )
    if screen >= screens:
        raise InputError(
            f"display.screen is {screen}, but this computer has {screens} screen(s), counted from 0. "
            "Correct it in the study file."
        )
    return desktop.library_screen(display.get_screens(), screen)


def _swap_timer(context: Any) -> Callable[[], float | None] | None:
    """A function that waits until the last swap is on the screen and returns that time, if the driver has one.

    Mesa keeps three buffers, so nothing else waits for a swap there.
    """
    if sys.platform != "linux" or not context.config.glx_info.have_extension("GLX_OML_sync_control"):
        return None
    from pyglet.gl import glx, glxext_arb

    def wait() -> float | None:
        time_us, *_ = counters = [ctypes.c_int64() for _ in ("time", "refreshes", "swaps")]
        done = glxext_arb.glXWaitForSbcOML(
            context.x_display, glx.glXGetCurrentDrawable(), _ALL_SWAPS, *map(ctypes.byref, counters)
        )
        return time_us.value / 1e6 if done else None  # on the monotonic clock, as time.perf_counter is

    return wait


def _is_wayland() -> bool:
    """WAYLAND_DISPLAY can outlive its desktop, so a session that calls itself X11 is believed."""
    return bool(os.environ.get("WAYLAND_DISPLAY")) and os.environ.get("XDG_SESSION_TYPE") != "x11"


def _system_refresh_hz(screen: Any) -> float | None:
    """Only on Windows does pyglet read the mode that is in use."""
    return float(screen.get_mode().rate) or None if sys.platform == "win32" else None


@contextlib.contextmanager
def open_window(study: Study, *, typing: bool = False) -> Iterator["Window"]:
    require_window_support()
    families = font_families(study.wording.texts.values())
    with desktop.staying_awake():  # first, so that its warning comes before the window covers the terminal
        library, handle = _open_psychopy_window(study)
        try:
            window = Window(library, handle, study, families, Keyboard(time, typing=typing))
            if window.wayland:
                warnings.warn(_WAYLAND_CAUTION, stacklevel=3)
            desktop.turn_off_input_method(handle.winHandle)
            yield window
        finally:
            handle.close()


def _open_psychopy_window(study: Study) -> tuple[SimpleNamespace, Any]:
    try:
        library = import_psychopy(study.display.screen)
        # With no gamma given, PsychoPy leaves the hardware ramp alone.
        return library, library.visual.Window(
            size=(study.display.width_px, study.display.height_px),
            screen=_checked_screen(library, study.display.screen),
            fullscr=True,
            allowGUI=False,
            color="black",
            units="pix",
            checkTiming=False,
            autoLog=False,
        )
    except InputError:
        raise
    except Exception as error:  # pyglet's errors share no base class
        remedy = (
            " (on Debian: libgl1 and libglu1-mesa)" if sys.platform == "linux" else ", from the graphics card's maker"
        )
        raise InputError(
            f"No window could be opened on the display ({type(error).__name__}: {error}). Check that a desktop "
            f"is running and that its OpenGL driver is installed{remedy}."
        ) from None


class Window:
    def __init__(
        self, library: SimpleNamespace, handle: Any, study: Study, families: tuple[str, ...], keyboard: Keyboard
    ) -> None:
        self._library = library
        self._handle = handle
        self._families = families
        self._blank, self._surround = Frame.of_code_value(0), Surround()
        self._keyboard = keyboard
        self._pause_key = study.keys.pause
        self._text_image: Frame | None = None
        self._exposed = False
        self._saver_reset_s = -math.inf
        width_px, height_px = map(int, handle.frameBufferSize)
        self.size_px = width_px, height_px
        self.renderer: str = library.gl.gl_info.get_renderer()
        self._patch = _patch_rectangle(study, self.size_px)
        library.gl.glDisable(library.gl.GL_DITHER)
        self.pictures: PictureRenderer | None = None
        shader = None
        if any(source.shows_file for source in study.sources):
            shader, self.pictures = verified_pan_shader(library.gl, self.size_px, study.display.transfer)
        self._painter = Painter(library.gl, self.size_px, shader)
        # PsychoPy's flip does varying work before it swaps. On macOS, though, only it waits for the refresh.
        self._swap = handle.flip if sys.platform == "darwin" else handle.winHandle.flip
        self._wait_for_swap = _swap_timer(handle.winHandle.context)
        self.wayland = _is_wayland()
        self.system_refresh_hz = _system_refresh_hz(handle.winHandle.screen)
        handle.winHandle.push_handlers(
            on_key_press=self._on_key_press,
            on_key_release=self._on_key_release,
            on_deactivate=self._keyboard.lose_focus,
            on_close=self._on_close,
            on_expose=self._on_expose,
        )

    def set_blank(self, blank: Frame, surround: Surround) -> None:
        self._blank, self._surround = blank, surround

    def prepare(self, frame: Frame, share: float) -> None:
        self._painter.prepare(frame, share)

    def draw(self, frame: Frame | None, *, patch_lit: bool = False) -> None:
        self._text_image = None
        self._painter.frame(frame or self._blank)
        if self._patch:
            self._painter.fill(255 * patch_lit, self._patch)
        self._library.gl.glFinish()

    def flip(self) -> float | None:
        self._swap()
        if self._wait_for_swap and (shown_s := self._wait_for_swap()) is not None:
            return None if self.wayland else shown_s  # Xwayland gives the time of a callback or of a timer
        # Drivers queue a swap, and block only once the next back buffer is needed.
        self._painter.fill(0, (0, 0, 1, 1))
        self._library.gl.glFinish()
        return None

    def read_back(self) -> NDArray[np.uint8]:
        return read_back(self._library.gl, self.size_px)

    def shows_exactly(self, frame: Frame) -> bool:
        is_pan = isinstance(frame.content, PanFrame)  # its shader was verified when the window opened
        self._painter.frame(Frame(frame.pixels, frame.marks) if is_pan else frame)
        return bool((self.read_back() == np.atleast_3d(frame.image(self.size_px))).all())

    @contextlib.contextmanager
    def undisturbed(self) -> Iterator[None]:
        gc.disable()
        self._library.core.rush(True)
        try:
            yield
        finally:
            self._library.core.rush(False)
            gc.enable()

    def show_text(self, text: str) -> None:
        self._text_image = Frame(self._surround.with_text(text_image(text, self.size_px, self._families)))
        self._painter.frame(self._text_image)
        self.flip()

    def key_presses(self) -> list[str]:
        self._reset_x11_saver()
        self._handle.winHandle.dispatch_events()
        if self._exposed and self._text_image is not None:
            self._painter.frame(self._text_image)
            self.flip()
        self._exposed = False
        return self._keyboard.take_presses()

    def _reset_x11_saver(self) -> None:
        """X11 has a saver of its own, beside the desktop's. Every wait asks for keys, so no thread is needed."""
        if sys.platform == "linux" and (now_s := time.perf_counter()) - self._saver_reset_s > _SAVER_RESET_S:
            self._library.pyglet.libs.x11.xlib.XResetScreenSaver(self._handle.winHandle._x_display)
            self._saver_reset_s = now_s

    def _key_name(self, symbol: int) -> str:
        name: str = self._library.key.symbol_string(symbol).lower().removeprefix("num_").lstrip("_")
        return "return" if name == "enter" else name

    # Returning True keeps an event from PsychoPy's own handlers, which log and buffer every key.
    def _on_key_press(self, symbol: int | None, _modifiers: int) -> bool:
        if symbol is not None:  # on macOS, a key such as ö has none
            self._keyboard.press(self._key_name(symbol))
        return True

    def _on_key_release(self, symbol: int | None, _modifiers: int) -> bool:
        if symbol is not None:
            self._keyboard.release(self._key_name(symbol))
        return True

    def _on_close(self) -> bool:
        """Alt-F4 asks first, as the pause key does."""
        self._keyboard.press(self._pause_key)
        self._keyboard.release(self._pause_key)
        return True

    def _on_expose(self) -> None:
        self._exposed = True


def _patch_rectangle(study: Study, size_px: tuple[int, int]) -> Rectangle | None:
    corner, side_px = study.display.photodiode_corner, study.display.photodiode_size_px
    if corner is None:
        return None
    left = 0 if corner.endswith("left") else size_px[0] - side_px
    bottom = 0 if corner.startswith("bottom") else size_px[1] - side_px
    return left, bottom, side_px, side_px
