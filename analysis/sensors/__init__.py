"""Recordings of a photodiode on the screen. `frame_periods` checks a display's timing, and `delay` a video chain's."""
