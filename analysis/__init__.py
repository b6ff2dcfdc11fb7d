"""From trials and threshold tables to statistics, a model and a report."""
