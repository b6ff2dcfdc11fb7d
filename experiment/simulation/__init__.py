"""Simulated observers, and their way through the session loop."""
