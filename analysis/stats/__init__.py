"""Tests, the fitted plane, and verdicts on the hypotheses."""
