"""Draw a pan's frames with a fragment shader. The picture is uploaded once, and each frame is then a few weights."""

import ctypes
from collections.abc import Iterator
from typing import Any

import numpy as np

from experiment.display.drawing.opengl import FloatTexture, UnusableGpu, compile_program, read_back
from experiment.display.drawing.renderer import PictureRenderer, is_software
from stimuli.geometry import Screen
from stimuli.luminance import Transfer
from stimuli.motion import Direction, Motion
from stimuli.pan import TABLE_STEPS, Pan, PanFrame

# The terms are in a texture, because a very fast pan has more of them than a card has uniforms.
# Half floats would save memory, but they lose the darkest levels under a steep gamma.
_FRAGMENT_SHADER = f"""#version 120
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
_ROUNDING_LEVELS = 1  # the two add in different ways, so a sum can fall on either side of a half
_STRIP_PX = 16  # narrow, so that hundreds of terms take the processor no time
_TIME_S = 0.37  # any at which the picture has moved


class PanShader:
    """`gl` is pyglet's OpenGL module, and its context must be current. Raises UnusableGpu."""

    def __init__(self, gl: Any, size_px: tuple[int, int]) -> None:
        if not gl.gl_info.have_extension("GL_ARB_texture_float"):
            raise UnusableGpu("the graphics card has no float textures")
        gl.glGetIntegerv(gl.GL_MAX_TEXTURE_SIZE, ctypes.byref(largest := gl.GLint()))
        if largest.value < (needed := max(*size_px, TABLE_STEPS + 1)):
            raise UnusableGpu(f"the graphics card's textures end at {largest.value} px, and {needed} px are needed")
        self._gl, self._program = gl, compile_program(gl, _FRAGMENT_SHADER)
        self._pan: Pan | None = None
        self._term_count = self._uniform(b"term_count")
        gl.glUseProgram(self._program)
        for unit, name in enumerate(_SAMPLERS):
            gl.glUniform1i(self._uniform(name), unit)
        gl.glUseProgram(0)
        *self._layers, self._codes, self._terms = (FloatTexture(gl, unit) for unit in range(len(_SAMPLERS)))

    def _uniform(self, name: bytes) -> int:
        return int(self._gl.glGetUniformLocation(self._program, ctypes.create_string_buffer(name)))

    def load(self, pan_frame: PanFrame) -> None:
        """Upload its pan, unless that is the last one again. This spoils the back buffer."""
        if (pan := pan_frame.pan) is self._pan:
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
        self.draw(pan_frame)  # a driver may put off its work on a texture until the first use
        gl.glFinish()

    def draw(self, pan_frame: PanFrame) -> None:
        """A pan that is smaller than the window is drawn at its bottom left."""
        self.load(pan_frame)
        gl, white = self._gl, pan_frame.pan.white
        self._terms.set_first_row(
            [x for layer, shift, weight in pan_frame.terms for x in (layer, shift, weight / white)]
        )
        for texture in (self._codes, *self._layers[::-1]):  # unit 0 last, since other code takes it to be active
            texture.bind()
        gl.glViewport(0, 0, *pan_frame.pan.motion.screen.size_px)
        gl.glUseProgram(self._program)
        gl.glUniform1f(self._term_count, len(pan_frame.terms))
        gl.glRectf(-1, -1, 1, 1)
        gl.glUseProgram(0)


def verified_pan_shader(
    gl: Any, size_px: tuple[int, int], transfer: Transfer
) -> tuple[PanShader | None, PictureRenderer]:
    """The shader, if it draws the same test frames as the CPU. The test uses the back buffer, and shows nothing."""
    try:
        if is_software(gl.gl_info.get_renderer()):
            raise UnusableGpu("the renderer is software or virtual")  # which is slower with the shader than without
        shader = PanShader(gl, size_px)
        for pan_frame in _test_frames(size_px, transfer):
            shader.draw(pan_frame)
            drawn = read_back(gl, pan_frame.pan.motion.screen.size_px).astype(np.int16)
            if (levels := np.abs(drawn - np.atleast_3d(pan_frame.pixels())).max()) > _ROUNDING_LEVELS:
                raise UnusableGpu(f"the graphics card's pixels are up to {levels} levels wrong")
    except (UnusableGpu, gl.GLException, gl.lib.MissingFunctionException) as error:
        return None, PictureRenderer("processor", str(error))
    return shader, PictureRenderer("card")


def _test_frames(size_px: tuple[int, int], transfer: Transfer) -> Iterator[PanFrame]:
    """Noise shows any misplaced pixel. It fades to black, where too little precision shows."""
    width_px, height_px = size_px
    noise = np.random.default_rng(0).integers(256, size=(height_px, width_px, 3), dtype=np.uint8)
    noise = (noise * np.linspace(1, 0, height_px, dtype=np.float32)[:, None, None]).astype(np.uint8)
    cases: tuple[tuple[Any, Direction, float, float], ...] = (
        (noise, "right", 2000, 5),  # the largest textures that a trial can need
        (noise[:, :_STRIP_PX, 0].copy(), "up", 30_000, 10),  # hundreds of terms, in case a card cuts long loops short
    )
    for picture, direction, speed_px_s, exposure_ms in cases:
        screen = Screen(*picture.shape[1::-1])
        motion = Motion(screen, speed_px_s / screen.pixels_per_degree, exposure_ms, direction)
        yield Pan(motion, picture, transfer).frame(_TIME_S)
