"""Screen geometry, the moving patterns, and their export to images and video."""
