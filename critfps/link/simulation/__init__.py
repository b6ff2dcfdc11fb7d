"""Running a scenario: its independent runs, each variant's chain in each run, and the metrics that result."""
