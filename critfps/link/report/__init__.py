"""The results, as link.csv and report.html."""
