"""Draw exact code values with OpenGL, by clears and blits, which nothing scales, blends or filters."""

import ctypes
from collections import defaultdict
from typing import Any

import cv2
import numpy as np

from experiment.display.drawing.pan_shader import PanShader
from stimuli.motion import Pixels
from stimuli.pan import PanFrame
from stimuli.scene import Frame
from stimuli.short_bar import ShortBarFrame

Rectangle = tuple[int, int, int, int]
"""Left, bottom, width and height in pixels, from OpenGL's origin at the bottom left."""

_LEAST_FILL_PX = 32


class _BlitTexture:
    """A texture to copy from. It keeps its pixels, so that a frame which is flipped again is not uploaded again."""

    def __init__(self, gl: Any) -> None:
        self._gl = gl
        self._texture, self._framebuffer = gl.GLuint(), gl.GLuint()
        self._pixels: Pixels = np.empty((0, 0), np.uint8)
        self._rgba: Pixels = np.empty((0, 0, 4), np.uint8)
        gl.glGenTextures(1, ctypes.byref(self._texture))
        gl.glGenFramebuffers(1, ctypes.byref(self._framebuffer))

    def upload(self, pixels: Pixels) -> None:
        if pixels is self._pixels:
            return
        gl, (height, width) = self._gl, pixels.shape[:2]
        is_resized, self._pixels = (height, width) != self._pixels.shape[:2], pixels
        if is_resized:
            self._rgba = np.empty((height, width, 4), np.uint8)
        rgba = self._rgba
        if pixels.shape[2:] == (4,):  # a clip's frame, which is not copied again
            rgba = np.ascontiguousarray(pixels)
        else:
            cv2.cvtColor(pixels, cv2.COLOR_GRAY2RGBA if pixels.ndim == 2 else cv2.COLOR_RGB2RGBA, rgba)
        layout = gl.GL_RGBA, gl.GL_UNSIGNED_BYTE, rgba.ctypes.data
        gl.glBindTexture(gl.GL_TEXTURE_2D, self._texture)
        if is_resized:
            gl.glTexParameteri(gl.GL_TEXTURE_2D, gl.GL_TEXTURE_MIN_FILTER, gl.GL_NEAREST)
            gl.glTexImage2D(gl.GL_TEXTURE_2D, 0, gl.GL_RGBA8, width, height, 0, *layout)
            gl.glBindFramebuffer(gl.GL_READ_FRAMEBUFFER, self._framebuffer)
            gl.glFramebufferTexture2D(
                gl.GL_READ_FRAMEBUFFER, gl.GL_COLOR_ATTACHMENT0, gl.GL_TEXTURE_2D, self._texture, 0
            )
            gl.glBindFramebuffer(gl.GL_READ_FRAMEBUFFER, 0)
        else:
            gl.glTexSubImage2D(gl.GL_TEXTURE_2D, 0, 0, 0, width, height, *layout)
        gl.glBindTexture(gl.GL_TEXTURE_2D, 0)

    def copy(self, source: Rectangle, target: Rectangle) -> None:
        """The source counts its rows from the top, so it is turned over on the way."""
        gl, (x, y, width, height), (left, bottom, target_width, target_height) = self._gl, source, target
        corners = x, y, x + width, y + height, left, bottom + target_height, left + target_width, bottom
        gl.glBindFramebuffer(gl.GL_READ_FRAMEBUFFER, self._framebuffer)
        gl.glBlitFramebuffer(*corners, gl.GL_COLOR_BUFFER_BIT, gl.GL_NEAREST)
        gl.glBindFramebuffer(gl.GL_READ_FRAMEBUFFER, 0)


class Painter:
    """`gl` is pyglet's OpenGL module, and its context must be current. With a `shader`, the GPU draws the pans."""

    def __init__(self, gl: Any, size_px: tuple[int, int], shader: PanShader | None = None) -> None:
        self._gl, self._shader = gl, shader
        self._width_px, self._height_px = size_px
        self._whole = (0, 0, *size_px)
        self._pattern = _BlitTexture(gl)
        self._marks: defaultdict[int, _BlitTexture] = defaultdict(lambda: _BlitTexture(gl))

    def fill(self, level: int | Pixels, rectangle: Rectangle | None = None) -> None:
        """With a grey level, or with red, green and blue."""
        gl = self._gl
        gl.glEnable(gl.GL_SCISSOR_TEST)
        gl.glScissor(*(rectangle or self._whole))
        gl.glClearColor(*([level / 255] * 3 if isinstance(level, int) else level / 255), 1)
        gl.glClear(gl.GL_COLOR_BUFFER_BIT)
        gl.glDisable(gl.GL_SCISSOR_TEST)

    def prepare(self, frame: Frame, share: float) -> None:
        if not isinstance(frame.content, PanFrame):
            return
        if self._shader:
            self._shader.load(frame.content)
        else:
            frame.content.pixels(share)

    def frame(self, frame: Frame) -> None:
        marks = frame.marks
        if self._shader and isinstance(frame.content, PanFrame):
            self._shader.draw(frame.content)
        elif isinstance(frame.content, ShortBarFrame):
            self._line(frame.content.middle_line, frame.content.pattern.core_px, int(frame.content.lines[0, 0]))
            marks = (*frame.content.sides, *marks)
        elif frame.pixels.size == 1:
            self.fill(frame.pixels.item())
        elif frame.pixels.shape[:2] == (1, 1):
            self.fill(frame.pixels[0, 0])
        elif 1 in frame.pixels.shape:
            self._line(frame.pixels, range(self._width_px if frame.pixels.shape[1] == 1 else self._height_px))
        else:
            self._pattern.upload(frame.pixels)
            self._pattern.copy(self._whole, self._whole)
        for index, mark in enumerate(marks):
            texture = self._marks[index]
            texture.upload(mark.pixels)
            height, width = mark.pixels.shape[:2]
            for left in (mark.left_px, mark.left_px - self._width_px)[: 1 + (mark.left_px + width > self._width_px)]:
                for top in (mark.top_px, mark.top_px - self._height_px)[: 1 + (mark.top_px + height > self._height_px)]:
                    texture.copy((0, 0, width, height), (left, self._height_px - top - height, width, height))

    def _line(self, pixels: Pixels, across_px: range, background: int | None = None) -> None:
        """Stretches of one level are filled, and only the rest is copied: that is much quicker on a weak renderer.

        The screen is first filled with `background`, or else with the level of the first such stretch.
        """
        line, is_column = pixels.ravel(), pixels.shape[1] == 1
        self._pattern.upload(pixels)

        def band(start: int, end: int) -> Rectangle:
            if is_column:
                return across_px.start, self._height_px - end, len(across_px), end - start
            return start, self._height_px - across_px.stop, end - start, len(across_px)

        edges = np.concatenate([[0], np.flatnonzero(line[1:] != line[:-1]) + 1, [len(line)]])
        flats = np.flatnonzero(np.diff(edges) >= _LEAST_FILL_PX)
        if background is None:
            background = int(line[edges[flats[0]]]) if len(flats) else 0
        self.fill(background)
        done = 0
        for start, end in [*zip(edges[flats].tolist(), edges[flats + 1].tolist(), strict=True), (len(line), len(line))]:
            if done < start:
                self._pattern.copy(
                    (0, done, 1, start - done) if is_column else (done, 0, start - done, 1), band(done, start)
                )
            if start < end and line[start] != background:
                self.fill(int(line[start]), band(start, end))
            done = end
