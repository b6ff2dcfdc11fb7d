"""Screen geometry, the moving bar, and its export to images and video."""
