"""The loop that runs a session, for a person or for a simulated observer."""
