"""What a session leaves on disk: an append-only record, and the Psych-DS dataset derived from it."""
