"""A synthetic video chain, part by part: LED, camera, codec, display, light sensor and recorder."""

from dataclasses import dataclass

import av
import numpy as np
from scipy import signal

ROWS = 4  # of the picture, under the light sensor
VISIBLE_NOISES, CLEAR_NOISES = 4, 5


@dataclass(frozen=True, kw_only=True)
class Chain:
    """Levels and noises are shares of the screen's white."""

    count: int = 20
    on_s: tuple = (0.15, 0.3)
    off_s: tuple = (0.15, 0.4)
    camera_hz: float = 30
    exposure_ms: float | None = None  # a whole frame
    rolling_share: float = 0  # of a frame, from the LED's first row to its last
    led: float = 0.9
    dark: float = 0.03
    camera_noise: float = 0
    gain_s: float | None = None  # how fast the automatic gain follows
    gain_lag_frames: int = 1  # a long lag makes it overshoot
    camera_gamma: float = 2.2  # the display's is 2.2
    kbit_s: float | None = None
    latency_ms: float = 40
    display_hz: float = 60
    rise_ms: float = 2
    fall_ms: float = 2
    pixel_gamma: float = 1  # above 1, a rise begins gently
    pulse_hz: float | None = None
    duty: float = 0.5
    hum: float = 0
    mains_hz: float = 50.02
    drift: float = 0
    noise: float = 0.003
    polarity: int = 1
    coupling_hz: float | None = None
    is_led_coupled: bool = True
    levels: int | None = None  # 2 for a logic analyser, and about 200 for an oscilloscope
    sample_hz: int = 2000
    seed: int = 0


@dataclass(frozen=True)
class Filmed:
    """The true delays are to the first frame with any of the LED's light, and with more than 4 and 5 SDs of noise."""

    led: np.ndarray
    screen: np.ndarray
    first_ms: np.ndarray
    visible_ms: np.ndarray
    clear_ms: np.ndarray


def film(**settings):
    chain = Chain(**settings)
    rng = np.random.default_rng(chain.seed)
    states_s = np.column_stack([rng.uniform(*chain.off_s, chain.count), rng.uniform(*chain.on_s, chain.count)])
    switches_s = 0.3 + np.cumsum(states_s)
    end_s = switches_s[-1] + chain.latency_ms / 1000 + 0.3
    # No camera's clock runs in step with the display's.
    read_s = np.arange(rng.uniform(0, 1 / chain.camera_hz), end_s, 1.0013 / chain.camera_hz)
    shares = _exposed(chain, switches_s, read_s)
    pictures = _developed(chain, shares, rng)
    refreshes = np.ceil((read_s + chain.latency_ms / 1000) * chain.display_hz)
    is_shown = np.append(np.diff(refreshes) > 0, True)
    shown_s, pictures, shares = refreshes[is_shown] / chain.display_hz, pictures[is_shown], shares[is_shown]
    times_s = np.arange(0, end_s, 1 / chain.sample_hz)
    light = np.mean([_pixels(chain, shown_s, row, times_s) for row in pictures.T], axis=0)
    led, screen = _recorded(chain, np.searchsorted(switches_s, times_s) % 2, light, times_s, rng)

    levels = pictures.mean(axis=1)
    noise = max(chain.noise, 1 / (chain.levels or 1e4) / VISIBLE_NOISES)
    delays_ms = []
    for on_s in switches_s[::2]:
        first = np.argmax((read_s[is_shown] > on_s) & shares.any(axis=1))
        rises = levels[first : first + 20] - levels[first - 1]
        unrest = max(np.diff(levels[first - 3 : first]).max(), noise)  # the picture's own is noise too
        later = [np.argmax(rises > min(sds * unrest, rises.max() / 2)) for sds in (VISIBLE_NOISES, CLEAR_NOISES)]
        delays_ms.append(1000 * (shown_s[first + np.array([0, *later])] - on_s))
    return Filmed(led, screen, *np.transpose(delays_ms))


def _exposed(chain, switches_s, read_s):
    """For each frame and row, the share of the exposure in which the LED was on."""
    exposure_s = (chain.exposure_ms or 1000 / chain.camera_hz) / 1000
    ends_s = read_s[:, None] - np.linspace(0, chain.rolling_share / chain.camera_hz, ROWS)
    lit_s = np.cumsum(np.diff(switches_s, prepend=0) * (np.arange(len(switches_s)) % 2))
    return (np.interp(ends_s, switches_s, lit_s) - np.interp(ends_s - exposure_s, switches_s, lit_s)) / exposure_s


def _developed(chain, shares, rng):
    """The light that each frame asks of the screen."""
    scene = chain.dark + chain.led * shares
    gains = np.ones(len(scene))
    if chain.gain_s:  # it meters the whole picture, which the LED makes twice as bright
        for index in range(chain.gain_lag_frames, len(scene)):
            seen = index - chain.gain_lag_frames
            error = np.log(gains[seen] * (1 + shares[seen].mean()))
            gains[index] = gains[index - 1] * np.exp(-error / (chain.gain_s * chain.camera_hz))
    noise = rng.normal(0, chain.camera_noise, (len(scene), 1))
    codes = np.clip(scene * gains[:, None] + noise, 0, 1) ** (1 / chain.camera_gamma)
    return (_coded(chain, codes, rng) if chain.kbit_s else codes) ** 2.2


def _coded(chain, codes, rng):
    """Through x264 with a buffer of one frame, so that the LED's picture takes several frames to sharpen."""
    encoder, decoder = av.CodecContext.create("libx264", "w"), av.CodecContext.create("h264", "r")
    encoder.width, encoder.height, encoder.pix_fmt, encoder.framerate = 64, 64, "yuv420p", round(chain.camera_hz)
    buffer_kbit = max(1, round(chain.kbit_s / chain.camera_hz))
    limits = f"bitrate={chain.kbit_s}:vbv-maxrate={chain.kbit_s}:vbv-bufsize={buffer_kbit}:scenecut=0:keyint=60"
    encoder.options = {"preset": "veryfast", "tune": "zerolatency", "threads": "1", "x264-params": limits}
    room, spot, decoded = rng.uniform(30, 90, (96, 64)), np.s_[30 : 30 + ROWS, 29:35], []
    room[64:] = 128
    for index, code in enumerate(codes):
        picture = room + rng.normal(0, 1, room.shape)
        picture[spot] = 16 + 219 * code[:, None]
        frame = av.VideoFrame.from_ndarray(picture.round().astype(np.uint8), "yuv420p")
        frame.pts = index
        decoded += [each.to_ndarray()[spot] for packet in encoder.encode(frame) for each in decoder.decode(packet)]
    return np.clip((np.mean(decoded, axis=2) - 16) / 219, 0, 1)


def _pixels(chain, shown_s, targets, times_s):
    """Each frame pulls the pixel from where it is towards a new level."""
    targets = targets ** (1 / chain.pixel_gamma)
    starts, taus_s, level = [], [], targets[0]
    for target, duration_s in zip(targets, np.diff(shown_s, append=np.inf), strict=True):
        starts.append(level)
        taus_s.append((chain.rise_ms if target > level else chain.fall_ms) / 1000)
        level = target + (level - target) * np.exp(-duration_s / taus_s[-1])
    frames = np.maximum(np.searchsorted(shown_s, times_s) - 1, 0)
    left = np.exp(-np.maximum(times_s - shown_s[frames], 0) / np.array(taus_s)[frames])
    return (targets[frames] + (starts - targets)[frames] * left) ** chain.pixel_gamma


def _recorded(chain, led, light, times_s, rng):
    if chain.pulse_hz:
        light = light * ((times_s * chain.pulse_hz + 0.123) % 1 < chain.duty)
    mains = 2 * np.pi * chain.mains_hz * times_s
    light = light + chain.hum * (np.sin(mains) + 0.5 * np.sin(2 * mains + 1)) + chain.drift * np.sin(times_s)
    channels = np.array([led, chain.polarity * light])
    if chain.coupling_hz:
        coupled = np.s_[0 if chain.is_led_coupled else 1 :]
        high_pass = signal.butter(1, chain.coupling_hz, "high", fs=chain.sample_hz)
        channels[coupled] = signal.lfilter(*high_pass, channels[coupled])
    channels = channels + rng.normal(0, chain.noise, channels.shape)
    return np.round(channels * (chain.levels - 1)) if chain.levels else channels
