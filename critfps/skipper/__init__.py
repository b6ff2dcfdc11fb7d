"""Decisions on frames, and the motion that they rest on. It works on arrays, and knows nothing of files."""
