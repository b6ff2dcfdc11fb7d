"""The critical frame rate model, and a frame skipper that uses it."""

from critfps._errors import InputError

__version__ = "1.0.0"
__all__ = ["InputError", "__version__"]
