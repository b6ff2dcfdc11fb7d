"""Showing frames on time, and finding out whether the display lets us."""
