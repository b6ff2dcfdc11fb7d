"""Run the command in a real window, on a fake 144 Hz panel behind a driver that has GLX_OML_sync_control.

    python -m tests.experiment.display.emulated_driver FLOOR_HZ ARGUMENTS...

A floor of 0 is a fixed panel. Time is the fake panel's, so a busy computer changes nothing. The participant reads
the back buffer at each swap, calls rates below 45 Hz jerky, and prints each rate of the light.
"""

import sys
import time

import numpy as np

from critfps_cli.main import main
from experiment.display.window import import_psychopy
from tests.experiment.helpers import FakePanel

_FRAMES_WATCHED = 24


def install(panel):
    library = import_psychopy()
    from pyglet.gl import glx_info, glxext_arb, xlib

    gl, real_swap = library.gl, xlib.XlibContext13.flip
    top_row, onsets_s, keys = np.zeros(640, np.uint8), [], []
    reading_since_s = [0.0]

    def swap(context):
        row = np.zeros((640, 4), np.uint8)
        gl.glReadPixels(0, 359, 640, 1, gl.GL_RGBA, gl.GL_UNSIGNED_BYTE, row.ctypes.data)
        panel.flip()
        reading_since_s[0] = panel.clock.now_s
        if row[:, 0].max() < 255:
            onsets_s.clear()
        elif (row[:, 0] != top_row).any():
            onsets_s.append(panel.lit[-1][0])
            if len(onsets_s) == _FRAMES_WATCHED:
                rate_hz = 1 / np.diff(onsets_s).mean()
                print("light", rate_hz)
                keys.append(library.key.J if rate_hz < 45 else library.key.F)
        top_row[:] = row[:, 0]
        real_swap(context)

    def wait_for_swap(_display, _drawable, _target, time_us, *_counters):
        panel.clock.now_s = max(panel.clock.now_s, panel.lit[-1][0]) + 0.0003
        time_us._obj.value = round(1e6 * panel.lit[-1][0])
        return 1

    def deliver_keys(window):
        if panel.clock.now_s > reading_since_s[0] + 0.5:
            reading_since_s[0] = panel.clock.now_s
            keys.append(library.key.SPACE)
        while keys:
            for event in ("on_key_press", "on_key_release"):
                library.pyglet.event.EventDispatcher.dispatch_event(window, event, keys[0], 0)
            keys.pop(0)

    has_extension = glx_info.GLXInfo.have_extension
    glx_info.GLXInfo.have_extension = lambda info, name: name == "GLX_OML_sync_control" or has_extension(info, name)
    glxext_arb.glXWaitForSbcOML, xlib.XlibContext13.flip = wait_for_swap, swap
    library.pyglet.window.Window.dispatch_events = deliver_keys
    gl.gl_info.get_renderer = lambda: panel.renderer
    time.perf_counter, time.sleep = panel.clock.perf_counter, panel.clock.sleep


if __name__ == "__main__":
    install(FakePanel(144, float(sys.argv.pop(1)) or None, queue=1, noise_s=0.00035))
    main()
