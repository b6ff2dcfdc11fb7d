import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from stimuli.bar import Bar
from stimuli.geometry import Screen
from stimuli.luminance import LINEAR, transfer_from_gamma, transfer_from_table
from stimuli.motion import Motion
from stimuli.scene import Frame


def bar_image(screen, speed_deg_s, exposure_ms, time_s, direction="right", transfer=LINEAR):
    return Frame(Bar(Motion(screen, speed_deg_s, exposure_ms, direction), transfer).pixels(time_s)).image(
        screen.size_px
    )


def literal_light(width_px, speed_px_s, exposure_ms, time_s):
    """The thesis's simulation, one 20 kHz step at a time: each pixel takes the share that the bar covers."""
    pixels = np.arange(width_px)
    last_step, images = round(20000 * time_s), []
    for step in range(last_step - round(20 * exposure_ms) + 1, last_step + 1):
        left = (speed_px_s * step / 20000) % width_px
        image = np.zeros(width_px)
        for start in (left, left - width_px):
            image += np.maximum(0, np.minimum(pixels + 1, start + width_px / 5) - np.maximum(pixels, start))
        images.append(image)
    return np.mean(images, axis=0)


@given(
    width_px=st.integers(16, 2000),
    speed_deg_s=st.floats(0, 150),
    exposure_ms=st.floats(0.05, 60),
    rate_hz=st.floats(5, 144),
    frame=st.integers(0, 5000),
)
@example(width_px=1920, speed_deg_s=48.3, exposure_ms=25, rate_hz=50, frame=0)  # blur from before the start
@example(width_px=1920, speed_deg_s=48.3, exposure_ms=25, rate_hz=50, frame=39)  # leading edge at the wrap
@example(width_px=1920, speed_deg_s=48.3, exposure_ms=25, rate_hz=50, frame=49)  # trailing edge at the wrap
@example(width_px=1366, speed_deg_s=24.2, exposure_ms=25, rate_hz=90, frame=7)  # overlapping windows, odd width
@example(width_px=101, speed_deg_s=1000, exposure_ms=200, rate_hz=10, frame=3)  # several laps in one exposure
def test_frames_match_a_literal_simulation(width_px, speed_deg_s, exposure_ms, rate_hz, frame):
    screen = Screen(width_px=width_px, height_px=16)
    speed_px_s = speed_deg_s * width_px / np.degrees(2 * np.arctan(30 / 70))
    expected = 255 * literal_light(width_px, speed_px_s, exposure_ms, frame / rate_hz)
    assert np.abs(bar_image(screen, speed_deg_s, exposure_ms, frame / rate_hz) - expected).max() <= 0.5001


def test_the_thesis_screen_and_edge_example():
    screen = Screen()
    assert (screen.width_deg, screen.pixels_per_degree) == pytest.approx((46.4, 41.38), abs=0.005)
    edge_at_2_4_px = bar_image(screen, 2.4 / screen.pixels_per_degree, 0.05, 1.0)[0]
    assert edge_at_2_4_px[:4].tolist() == [0, 0, 153, 255]


def test_directions_are_mirrors_and_turns_of_each_other():
    image = {way: bar_image(Screen(200, 200), 20, 15, 0.7, way) for way in ("right", "left", "down", "up")}
    assert np.array_equal(image["left"], np.fliplr(image["right"]))
    assert np.array_equal(image["down"], image["right"].T)
    assert np.array_equal(image["up"], np.flipud(image["down"]))


def test_vertical_motion_keeps_its_speed_in_degrees_on_a_wide_screen():
    screen = Screen()
    column = bar_image(screen, 10, 5, 0.5, "down")[:, 0]
    assert np.abs(column - 255 * literal_light(1080, 10 * screen.pixels_per_degree, 5, 0.5)).max() <= 0.5001


def test_with_a_gamma_blur_is_averaged_in_light():
    screen = Screen(400, 16)
    codes = bar_image(screen, 48.3, 25, 0.3, transfer=transfer_from_gamma(2.2))
    light = literal_light(400, 48.3 * screen.pixels_per_degree, 25, 0.3)
    assert np.abs(codes - 255 * light ** (1 / 2.2)).max() <= 0.5001


def test_a_sparse_luminance_table_recovers_its_display():
    table = [(code, 0.4 + 300 * (code / 255) ** 2.4) for code in (0, 16, 32, 64, 96, 128, 192, 255)]
    light = np.linspace(0, 1, 500)
    assert np.abs(transfer_from_table(table).code_of(light) - 255 * light ** (1 / 2.4)).max() < 0.6
