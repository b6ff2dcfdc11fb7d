"""From the files that people really have to clean tables of trials and thresholds."""
