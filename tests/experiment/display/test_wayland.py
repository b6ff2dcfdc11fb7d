import ctypes
from unittest import mock

import pytest

from experiment.display import window
from experiment.display.diagnosis import diagnose
from experiment.display.probing import probe_display
from tests.experiment.helpers import FakePanel, study_of


@pytest.mark.parametrize(
    ("socket", "session", "is_wayland"),
    [("wayland-0", "wayland", True), ("wayland-1", "tty", True), ("wayland-0", "x11", False), ("", "tty", False)],
)
def test_under_wayland_a_flip_waits_but_has_no_time_and_the_user_is_told(
    monkeypatch, recwarn, socket, session, is_wayland
):
    library, wait_for_swap = mock.MagicMock(), mock.Mock(return_value=12.5)
    library.gl.GLuint, library.visual.Window().frameBufferSize = ctypes.c_uint, (64, 48)
    stand_ins = {"import_psychopy": library, "_swap_timer": wait_for_swap}
    for name in ("require_window_support", "_checked_screen", *stand_ins):
        monkeypatch.setattr(window, name, mock.Mock(return_value=stand_ins.get(name)))
    monkeypatch.setattr(window.desktop, "turn_off_input_method", mock.Mock())
    monkeypatch.setenv("WAYLAND_DISPLAY", socket)
    monkeypatch.setenv("XDG_SESSION_TYPE", session)
    with window.open_window(study_of()) as opened:
        assert (opened.wayland, opened.flip()) == (is_wayland, None if is_wayland else 12.5) and wait_for_swap.called
    assert any("Wayland" in str(warning.message) for warning in recwarn) == is_wayland


@pytest.mark.parametrize(
    ("floor_hz", "display", "is_fit"),
    [
        (48, {"min_hz": 48}, False),
        (48, {"min_hz": 48, "confirmed_by_sensor": True}, True),
        (None, {"refresh": "fixed"}, True),
    ],
)
def test_wayland_is_judged_as_a_queue_however_punctual_its_flips_seem(floor_hz, display, is_fit):
    panel, study = FakePanel(144, floor_hz), study_of(display=display)
    panel.wayland = True
    check = diagnose(probe_display(panel, study, [72], seconds_per_rate=0.2, clock=panel.clock), study)
    record = check.as_json()
    assert (record["wayland"], record["clock"], record["sweep"][0]["clock"]) == (True, "queued", "queued")
    assert check.fit == is_fit != ("Wayland" in check.fault_lines()) and not record["variable_refresh_works"]
