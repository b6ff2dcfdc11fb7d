"""What skipping leaves behind: a video, a log, a plot and a summary."""
