"""Each system's peculiarities, with stand-ins for the system."""

import contextlib
import ctypes
import sys
from types import SimpleNamespace
from unittest import mock

import pytest

from critfps import InputError
from experiment.display import desktop, window
from tests.experiment.helpers import study_of


@pytest.fixture
def system(monkeypatch):
    def pretend(name):
        for module in (desktop, window):
            monkeypatch.setattr(module, "sys", SimpleNamespace(platform=name, version_info=sys.version_info))

    return pretend


@pytest.fixture
def library(monkeypatch):
    """In place of PsychoPy and pyglet, with three screens of which the last is the main one."""
    library = mock.MagicMock()
    library.gl.GLuint, library.visual.Window().frameBufferSize = ctypes.c_uint, (64, 48)
    library.key.symbol_string = chr
    library.visual.Window().winHandle.configure_mock(_hwnd=11, _view_hwnd=12)
    places = [(-1920, 0), (0, -1080), (0, 0)]
    library.pyglet.canvas.get_display().get_screens.return_value = [SimpleNamespace(x=x, y=y) for x, y in places]
    monkeypatch.setattr(window, "import_psychopy", lambda _screen: library)
    monkeypatch.setattr(window.importlib.util, "find_spec", mock.Mock())
    monkeypatch.setattr(desktop, "staying_awake", contextlib.nullcontext)
    monkeypatch.setattr(desktop, "ctypes", SimpleNamespace(windll=library.windll, c_void_p=int))
    monkeypatch.setattr(desktop.platform, "mac_ver", lambda: ("15.1",))
    return library


@pytest.mark.parametrize(("screen", "pyglets"), [(0, 2), (1, 0), (2, 1)])
def test_on_windows_screen_0_is_the_main_display_and_the_input_method_is_off(system, library, screen, pyglets):
    system("win32")
    with window.open_window(study_of(display={"screen": screen})):
        assert library.visual.Window.call_args.kwargs["screen"] == pyglets
        assert library.windll.imm32.ImmAssociateContext.call_args_list == [mock.call(11, None), mock.call(12, None)]


@pytest.mark.parametrize("name", ["win32", "darwin"])
def test_a_window_that_fails_elsewhere_names_no_debian_package(system, library, name):
    system(name)
    library.visual.Window.side_effect = RuntimeError("no pixel format")
    with pytest.raises(InputError, match=r"no pixel format.*graphics card") as refusal, window.open_window(study_of()):
        pass
    assert "Debian" not in str(refusal.value)


def test_a_key_with_no_symbol_answers_nothing(system, library):
    system("darwin")
    with window.open_window(study_of()) as opened:
        handlers = library.visual.Window().winHandle.push_handlers.call_args.kwargs
        for symbol in (None, ord("j")):
            handlers["on_key_press"](symbol, 0)
            handlers["on_key_release"](symbol, 0)
        assert opened.key_presses() == ["j"]


@pytest.mark.parametrize(
    ("stated", "kernel", "refused"),
    [
        ("13.6.9", "22.6.0", "13.6.9"),
        ("10.15.7", "19.6.0", "10.15.7"),
        ("10.16", "21.1.0", "12"),
        ("14.0", "23.0.0", None),
        ("10.16", "23.2.0", None),
        ("26.1", "25.1.0", None),
    ],
)
def test_an_old_macos_is_refused_before_psychopy_can_hang(system, library, monkeypatch, stated, kernel, refused):
    system("darwin")
    monkeypatch.setattr(desktop, "platform", SimpleNamespace(mac_ver=lambda: (stated,), release=lambda: kernel))
    library.visual.Window.reset_mock()
    expected = (
        pytest.raises(InputError, match=f"macOS {refused}.*display link") if refused else contextlib.nullcontext()
    )
    with expected, window.open_window(study_of()):
        pass
    assert library.visual.Window.called == (not refused)


@pytest.mark.parametrize(
    ("name", "agrees", "warns"), [("XFCE", False, True), ("GNOME", True, False), ("", False, False)]
)
def test_a_desktop_that_will_not_stay_awake_is_reported(system, monkeypatch, recwarn, name, agrees, warns):
    system("linux")
    monkeypatch.setenv("XDG_CURRENT_DESKTOP", name)
    monkeypatch.setenv("WAKEPY_FAKE_SUCCESS" if agrees else "WAKEPY_FORCE_FAILURE", "1")
    with desktop.staying_awake():
        assert ["screen saver" in str(each.message) for each in recwarn] == [True] * warns
