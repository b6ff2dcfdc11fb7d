"""What is known of the renderer, and the record of who draws the pictures."""

import re
from dataclasses import dataclass
from typing import Literal

_SOFTWARE = re.compile(
    "llvmpipe|softpipe|swrast|swiftshader|software|gdi generic|basic render|svga3d|virtualbox|virgl", re.I
)


def is_software(renderer: str) -> bool:
    return bool(_SOFTWARE.search(renderer))


@dataclass(frozen=True)
class PictureRenderer:
    drawn_by: Literal["card", "processor"]
    reason: str | None = None
    """Why the graphics card is not used."""

    def __str__(self) -> str:
        return "drawn by the graphics card" if self.drawn_by == "card" else f"drawn by the processor, as {self.reason}"
