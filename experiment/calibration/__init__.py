"""Luminance calibration of the display, from photometer readings or from PsychoPy's Monitor Center."""
