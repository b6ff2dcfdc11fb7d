"""Traces from a light sensor, and the frame periods and delays in them."""
