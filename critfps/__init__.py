"""The critical frame rate model, and a frame skipper that uses it."""

from critfps._errors import InputError
from critfps._model import MeasuredRange, Model, ModelWarning
from critfps._model_file import load_model

__version__ = "1.0.0"
__all__ = ["InputError", "MeasuredRange", "Model", "ModelWarning", "__version__", "load_model"]
