"""The columns of the tables of trials and thresholds, and the catalogue of notes."""
