"""Sum and encode a pan's frames on the graphics card. The picture is uploaded once, and a frame is a few numbers."""

import ctypes
from typing import Any

import numpy as np

from experiment.display.drawing.shader import FloatTexture, UnusableCard, compile_program
from stimuli.pan import TABLE_STEPS, Blend, Pan

# The terms are in a texture, because a very fast pan has more of them than a card has uniforms.
# Half floats would save memory, but they lose the darkest levels under a steep gamma.
_SOURCE = f"""#version 120
uniform sampler2D light, even_sum, codes, terms;
uniform vec2 size, along;
uniform float term_count;

float code_of(float root) {{
    return texture2D(codes, vec2((floor({TABLE_STEPS}.0 * root) + 0.5) / {TABLE_STEPS + 1}.0, 0.5)).r;
}}

void main() {{
    vec2 place = vec2(gl_FragCoord.x, size.y - gl_FragCoord.y);
    vec3 sum = vec3(0.0);
    for (float n = 0.5; n < term_count; n += 1.0) {{
        vec3 term = texture2D(terms, vec2(n / dot(size, along), 0.5)).rgb;
        vec2 origin = fract((place - term.y * along) / size);
        if (term.x > 0.5) sum += term.z * texture2D(even_sum, origin).rgb;
        else sum += term.z * texture2D(light, origin).rgb;
    }}
    vec3 root = sqrt(sqrt(max(sum, 0.0)));
    gl_FragColor = vec4(code_of(root.r), code_of(root.g), code_of(root.b), 1.0);
}}
"""
_SAMPLERS = (b"light", b"even_sum", b"codes", b"terms")


class Card:
    """`gl` is pyglet's OpenGL module, and its context must be current. Raises UnusableCard."""

    def __init__(self, gl: Any, size_px: tuple[int, int]) -> None:
        if not gl.gl_info.have_extension("GL_ARB_texture_float"):
            raise UnusableCard("the graphics card has no float textures")
        gl.glGetIntegerv(gl.GL_MAX_TEXTURE_SIZE, ctypes.byref(largest := gl.GLint()))
        if largest.value < (needed := max(*size_px, TABLE_STEPS + 1)):
            raise UnusableCard(f"the graphics card's textures end at {largest.value} px, and {needed} px are needed")
        self._gl, self._program = gl, compile_program(gl, _SOURCE)
        self._pan: Pan | None = None
        self._term_count = self._uniform(b"term_count")
        gl.glUseProgram(self._program)
        for unit, name in enumerate(_SAMPLERS):
            gl.glUniform1i(self._uniform(name), unit)
        gl.glUseProgram(0)
        *self._layers, self._codes, self._terms = (FloatTexture(gl, unit) for unit in range(len(_SAMPLERS)))

    def _uniform(self, name: bytes) -> int:
        return int(self._gl.glGetUniformLocation(self._program, ctypes.create_string_buffer(name)))

    def load(self, blend: Blend) -> None:
        """Upload its pan, unless that is the last one again. This spoils the back buffer."""
        if (pan := blend.pan) is self._pan:
            return
        gl, motion, (width_px, height_px) = self._gl, pan.motion, pan.motion.screen.size_px
        for texture, layer in zip(self._layers, pan.layers, strict=False):
            texture.upload(layer[:height_px, :width_px])
        self._codes.upload(pan.codes[None] / 255)
        self._terms.upload(np.zeros((1, motion.length_px, 3)))
        gl.glUseProgram(self._program)
        gl.glUniform2f(self._uniform(b"size"), width_px, height_px)
        gl.glUniform2f(self._uniform(b"along"), not motion.is_vertical, motion.is_vertical)
        self._pan = pan
        self.draw(blend)  # a driver may put off its work on a texture until the first use
        gl.glFinish()

    def draw(self, blend: Blend) -> None:
        """A pan that is smaller than the window is drawn at its bottom left."""
        self.load(blend)
        gl, white = self._gl, blend.pan.white
        self._terms.set_first_row([x for layer, shift, weight in blend.terms for x in (layer, shift, weight / white)])
        for texture in (self._codes, *self._layers[::-1]):  # unit 0 last, since other code takes it to be active
            texture.bind()
        gl.glViewport(0, 0, *blend.pan.motion.screen.size_px)
        gl.glUseProgram(self._program)
        gl.glUniform1f(self._term_count, len(blend.terms))
        gl.glRectf(-1, -1, 1, 1)
        gl.glUseProgram(0)
