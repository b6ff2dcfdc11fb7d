"""What the camera sees, which frames are skipped, and how the rest are coded."""
