"""Traces from a light sensor, and the frame periods in them."""
