"""The model, its file and its C header. This folder needs only the standard library."""
