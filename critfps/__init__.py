"""The critical frame rate model, and a frame skipper that uses it."""

from typing import TYPE_CHECKING

from critfps.common.errors import InputError
from critfps.model.c_header import c_header
from critfps.model.file import load_model
from critfps.model.plane import LogTerm, MeasuredRange, Model, ModelWarning
from critfps.model.rounding import quantized_rate_hz
from critfps.notebook import analyze

if TYPE_CHECKING:
    from critfps.skipper.decisions import Decision, FrameSkipper
else:

    def __getattr__(name: str) -> object:
        # The skipper needs NumPy and OpenCV; loading a model and predicting must not.
        if name in ("Decision", "FrameSkipper"):
            from critfps.skipper import decisions

            return getattr(decisions, name)
        raise AttributeError(f"module 'critfps' has no attribute {name!r}")


__version__ = "1.3.0"
__all__ = [
    "Decision",
    "FrameSkipper",
    "InputError",
    "LogTerm",
    "MeasuredRange",
    "Model",
    "ModelWarning",
    "__version__",
    "analyze",
    "c_header",
    "load_model",
    "quantized_rate_hz",
]
