"""Reading, writing and summing up video files."""
