"""Draw exact code values with OpenGL, by clears and blits, which nothing scales, blends or filters."""

import ctypes
from typing import Any

import numpy as np
from numpy.typing import NDArray

from experiment.display.pacing import Profile

Rectangle = tuple[int, int, int, int]
"""Left, bottom, width and height in pixels, from OpenGL's origin at the bottom left."""


def _runs(mask: NDArray[np.bool_]) -> list[list[int]]:
    runs: list[list[int]] = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()
    return runs


class Painter:
    """`gl` is pyglet's OpenGL module, and its context must be current."""

    def __init__(self, gl: Any, size_px: tuple[int, int]) -> None:
        self._gl = gl
        self._width_px, self._height_px = size_px
        self._texture, self._framebuffer = gl.GLuint(), gl.GLuint()
        self._texture_shape = (0, 0)
        gl.glGenTextures(1, ctypes.byref(self._texture))
        gl.glGenFramebuffers(1, ctypes.byref(self._framebuffer))
        gl.glDisable(gl.GL_DITHER)

    def fill(self, *, white: bool, rectangle: Rectangle | None = None) -> None:
        gl = self._gl
        gl.glEnable(gl.GL_SCISSOR_TEST)
        gl.glScissor(*(rectangle or (0, 0, self._width_px, self._height_px)))
        gl.glClearColor(white, white, white, 1)
        gl.glClear(gl.GL_COLOR_BUFFER_BIT)
        gl.glDisable(gl.GL_SCISSOR_TEST)

    def profile(self, profile: Profile, *, vertical: bool) -> None:
        """Draw over black. Only the ramps are blitted: a full-screen blit is too slow on a weak renderer."""
        line = profile[::-1] if vertical else profile
        self._upload(line[:, None] if vertical else line[None, :])

        def band(start: int, end: int, breadth_px: int) -> Rectangle:
            return (0, start, breadth_px, end - start) if vertical else (start, 0, end - start, breadth_px)

        across_px = self._width_px if vertical else self._height_px
        for start, end in _runs(line == 255):
            self.fill(white=True, rectangle=band(start, end, across_px))
        for start, end in _runs((line > 0) & (line < 255)):
            self._blit(band(start, end, 1), band(start, end, across_px))

    def image(self, image: NDArray[np.uint8]) -> None:
        self._upload(image[::-1])
        whole = (0, 0, self._width_px, self._height_px)
        self._blit(whole, whole)

    def read_back(self) -> NDArray[np.uint8]:
        """The back buffer as height by width by RGB, top row first."""
        gl = self._gl
        pixels = np.empty((self._height_px, self._width_px, 4), np.uint8)
        gl.glReadBuffer(gl.GL_BACK)
        gl.glReadPixels(0, 0, self._width_px, self._height_px, gl.GL_RGBA, gl.GL_UNSIGNED_BYTE, pixels.ctypes.data)
        return pixels[::-1, :, :3]

    def _upload(self, grey: NDArray[np.uint8]) -> None:
        gl = self._gl
        height, width = grey.shape
        rgba = np.full((height, width, 4), 255, np.uint8)
        rgba[:, :, :3] = grey[:, :, None]
        layout = gl.GL_RGBA, gl.GL_UNSIGNED_BYTE, rgba.ctypes.data
        gl.glBindTexture(gl.GL_TEXTURE_2D, self._texture)
        if (height, width) == self._texture_shape:
            gl.glTexSubImage2D(gl.GL_TEXTURE_2D, 0, 0, 0, width, height, *layout)
        else:
            self._texture_shape = height, width
            gl.glTexParameteri(gl.GL_TEXTURE_2D, gl.GL_TEXTURE_MIN_FILTER, gl.GL_NEAREST)
            gl.glTexImage2D(gl.GL_TEXTURE_2D, 0, gl.GL_RGBA8, width, height, 0, *layout)
            gl.glBindFramebuffer(gl.GL_READ_FRAMEBUFFER, self._framebuffer)
            gl.glFramebufferTexture2D(
                gl.GL_READ_FRAMEBUFFER, gl.GL_COLOR_ATTACHMENT0, gl.GL_TEXTURE_2D, self._texture, 0
            )
            gl.glBindFramebuffer(gl.GL_READ_FRAMEBUFFER, 0)
        gl.glBindTexture(gl.GL_TEXTURE_2D, 0)

    def _blit(self, source: Rectangle, target: Rectangle) -> None:
        gl = self._gl
        corners = [edge for x, y, w, h in (source, target) for edge in (x, y, x + w, y + h)]
        gl.glBindFramebuffer(gl.GL_READ_FRAMEBUFFER, self._framebuffer)
        gl.glBlitFramebuffer(*corners, gl.GL_COLOR_BUFFER_BIT, gl.GL_NEAREST)
        gl.glBindFramebuffer(gl.GL_READ_FRAMEBUFFER, 0)
