"""Compile a fragment shader, give it textures, and read the result back, with nothing newer than OpenGL 2.1."""

import ctypes
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stimuli.motion import Pixels

_VERTEX_SOURCE = "#version 120\nvoid main() { gl_Position = gl_Vertex; }"
_LOG_BYTES = 300  # enough for the first error
_RGB32F, _LUMINANCE32F = 0x8815, 0x8818  # from GL_ARB_texture_float


class UnusableGpu(Exception):
    """The message says why."""


def compile_program(gl: Any, fragment_source: str) -> int:
    program, is_done, log = gl.glCreateProgram(), gl.GLint(), ctypes.create_string_buffer(_LOG_BYTES)
    for kind, source in ((gl.GL_VERTEX_SHADER, _VERTEX_SOURCE), (gl.GL_FRAGMENT_SHADER, fragment_source)):
        shader, text = gl.glCreateShader(kind), ctypes.create_string_buffer(source.encode())
        gl.glShaderSource(shader, 1, ctypes.byref(ctypes.cast(text, ctypes.POINTER(gl.GLchar))), None)
        gl.glCompileShader(shader)
        gl.glGetShaderiv(shader, gl.GL_COMPILE_STATUS, ctypes.byref(is_done))
        if not is_done.value:
            gl.glGetShaderInfoLog(shader, _LOG_BYTES, None, log)
            raise UnusableGpu(f"the shader does not compile ({_one_line(log.value)})")
        gl.glAttachShader(program, shader)
    gl.glLinkProgram(program)
    gl.glGetProgramiv(program, gl.GL_LINK_STATUS, ctypes.byref(is_done))
    if not is_done.value:
        gl.glGetProgramInfoLog(program, _LOG_BYTES, None, log)
        raise UnusableGpu(f"the shader does not link ({_one_line(log.value)})")
    return int(program)


def _one_line(log: bytes) -> str:
    return " ".join(log.decode(errors="replace").split())


class FloatTexture:
    """Grey or RGB, and unfiltered. Each method leaves it bound to its unit, and that unit active."""

    def __init__(self, gl: Any, unit: int) -> None:
        self._gl, self._unit, self._name = gl, gl.GL_TEXTURE0 + unit, gl.GLuint()
        gl.glGenTextures(1, ctypes.byref(self._name))
        self.bind()
        for setting in (gl.GL_TEXTURE_MIN_FILTER, gl.GL_TEXTURE_MAG_FILTER):
            gl.glTexParameteri(gl.GL_TEXTURE_2D, setting, gl.GL_NEAREST)
        for setting in (gl.GL_TEXTURE_WRAP_S, gl.GL_TEXTURE_WRAP_T):
            gl.glTexParameteri(gl.GL_TEXTURE_2D, setting, gl.GL_CLAMP_TO_EDGE)

    def bind(self) -> None:
        self._gl.glActiveTexture(self._unit)
        self._gl.glBindTexture(self._gl.GL_TEXTURE_2D, self._name)

    def upload(self, values: NDArray[Any]) -> None:
        gl, floats = self._gl, np.ascontiguousarray(values, np.float32)
        stored, given = (_RGB32F, gl.GL_RGB) if floats.ndim == 3 else (_LUMINANCE32F, gl.GL_LUMINANCE)
        self.bind()
        gl.glTexImage2D(gl.GL_TEXTURE_2D, 0, stored, *floats.shape[1::-1], 0, given, gl.GL_FLOAT, floats.ctypes.data)

    def set_first_row(self, triples: list[float]) -> None:
        """Replace the start of an RGB texture."""
        gl, floats = self._gl, (ctypes.c_float * len(triples))(*triples)
        self.bind()
        gl.glTexSubImage2D(gl.GL_TEXTURE_2D, 0, 0, 0, len(triples) // 3, 1, gl.GL_RGB, gl.GL_FLOAT, floats)


def read_back(gl: Any, size_px: tuple[int, int]) -> Pixels:
    """The back buffer, from its bottom left, as height by width by RGB, top row first."""
    pixels = np.empty((*size_px[::-1], 4), np.uint8)
    gl.glReadBuffer(gl.GL_BACK)
    gl.glReadPixels(0, 0, *size_px, gl.GL_RGBA, gl.GL_UNSIGNED_BYTE, pixels.ctypes.data)
    return pixels[::-1, :, :3]
