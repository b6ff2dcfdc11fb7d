"""The critical frame rate model, and a frame skipper that uses it."""

from typing import TYPE_CHECKING

from critfps._c_header import c_header
from critfps._errors import InputError
from critfps._model import MeasuredRange, Model, ModelWarning
from critfps._model_file import load_model
from critfps._rounding import quantized_rate_hz

if TYPE_CHECKING:
    from critfps._skipper import Decision, FrameSkipper
else:

    def __getattr__(name: str) -> object:
        # The skipper needs NumPy and OpenCV; loading a model and predicting must not.
        if name in ("Decision", "FrameSkipper"):
            from critfps import _skipper

            return getattr(_skipper, name)
        raise AttributeError(f"module 'critfps' has no attribute {name!r}")


__version__ = "1.0.0"
__all__ = [
    "Decision",
    "FrameSkipper",
    "InputError",
    "MeasuredRange",
    "Model",
    "ModelWarning",
    "__version__",
    "c_header",
    "load_model",
    "quantized_rate_hz",
]
