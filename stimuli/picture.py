"""Decode a user's picture, and fit it to the screen."""

import io
import warnings
from functools import lru_cache

import numpy as np
from PIL import Image, ImageOps

from stimuli.motion import Pixels

MAX_MEGAPIXELS = 80
_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "WEBP", "GIF", "PPM")


class UnusablePicture(ValueError):
    """The message says why."""


@lru_cache(maxsize=8)
def fitted_picture(data: bytes, size_px: tuple[int, int]) -> Pixels:
    """Grey or RGB code values. A picture of another size is scaled to fill the screen, and its middle is kept."""
    image = _decoded(data)
    pixels = np.asarray(image if image.size == size_px else ImageOps.fit(image, size_px, Image.Resampling.LANCZOS))
    is_grey = pixels.ndim == 3 and (pixels == pixels[:, :, :1]).all()
    return np.array(pixels[:, :, 0] if is_grey else pixels)  # a grey picture costs a third as much


def _decoded(data: bytes) -> Image.Image:
    too_large = f"it has more than {MAX_MEGAPIXELS} million pixels, which is the limit. Scale it to the screen's size"
    try:
        with warnings.catch_warnings(action="ignore"):
            image: Image.Image = Image.open(io.BytesIO(data), formats=_FORMATS)
            if image.width * image.height > 1e6 * MAX_MEGAPIXELS:
                raise UnusablePicture(too_large)
            image = ImageOps.exif_transpose(image)
            image.load()
    except Image.DecompressionBombError:
        raise UnusablePicture(too_large) from None
    except UnusablePicture:
        raise
    except (OSError, ValueError, SyntaxError, EOFError):
        raise UnusablePicture(f"it is damaged, or is not one of {', '.join(_FORMATS)}. Save it again as PNG") from None
    if image.mode == "F" or (image.mode == "I" and np.asarray(image).max() > 65535):
        raise UnusablePicture("its values have no fixed range. Save it with 8 or 16 bits per channel")
    if image.mode.startswith("I"):
        return Image.fromarray(np.rint(np.asarray(image).clip(0) / 257).astype(np.uint8))
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, "black"), image.convert("RGBA"))
    return image.convert("RGB")
