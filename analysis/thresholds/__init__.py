"""From trials to thresholds: the estimators, and the checks that flag doubtful results."""
