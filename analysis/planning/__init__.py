"""Simulate many studies, to learn what a design will cost and what it can find."""
