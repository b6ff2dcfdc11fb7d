"""The study file, procedures, session loop, window and trial records."""
