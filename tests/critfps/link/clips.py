"""Generated pictures and clips, and a comparison of two ways to meet a frame's budget."""

import csv
from fractions import Fraction

import av
import cv2
import numpy as np

from critfps.link.pictures.codec import PLAIN_STREAM_PARAMS, H264Decoder, H264Encoder, luma, open_x264
from critfps.link.pictures.rho_domain import RhoDomainModel

SMALL_PX = (96, 64)


def texture(height_px, width_px, seed=0):
    rng = np.random.default_rng(seed)
    layers = (rng.normal(0, 6 * np.sqrt(size), (height_px // size + 1, width_px // size + 1)) for size in (2, 6, 18))
    detail = sum(cv2.resize(layer, (width_px, height_px), interpolation=cv2.INTER_CUBIC) for layer in layers)
    return (126 + detail).clip(20, 230).astype(np.uint8)


def pan(count, px_a_frame, size_px=(160, 96)):
    """Grey frames. The pan slows down and speeds up a little, as a hand's does."""
    scene = texture(size_px[1], size_px[0] + int(2 * px_a_frame * count) + 2)
    lefts_px = px_a_frame * np.cumsum(1 + 0.3 * np.sin(np.arange(count) / 5))
    # Not warpAffine: its rounding differs between releases, and one grey level sends rate control down another path.
    views = (
        (1 - part) * scene[:, int(left) :][:, : size_px[0]] + part * scene[:, int(left) + 1 :][:, : size_px[0]]
        for left, part in zip(*np.divmod(lefts_px, 1), strict=True)
    )
    return [np.rint(view).astype(np.uint8) for view in views]


def yuv(grey):
    return np.vstack([grey, np.full((len(grey) // 2, grey.shape[1]), 128, np.uint8)])


def write_clip(path, greys, hz=240):
    with av.open(str(path), "w") as container:
        stream = container.add_stream("ffv1", rate=hz)
        stream.width, stream.height, stream.pix_fmt = *greys[0].shape[::-1], "gray"
        for grey in greys:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(grey, format="gray")))
        container.mux(stream.encode())
    return path


def plain_x264_bits(pictures, options):
    context = open_x264(*luma(pictures[0]).shape[::-1], options, Fraction(1, 25))
    frames = [av.VideoFrame.from_ndarray(picture, format="yuv420p") for picture in pictures]
    for index, frame in enumerate(frames):
        frame.pts = index
    return np.array([8 * packet.size for frame in frames for packet in context.encode(frame)])


def one_frame_buffer_bits(pictures, budget_kbit):
    limits = f"bitrate={25 * budget_kbit}:vbv-maxrate={25 * budget_kbit}:vbv-bufsize={budget_kbit}"
    return plain_x264_bits(pictures, {"x264-params": f"{PLAIN_STREAM_PARAMS}:{limits}"})


def rho_bits(pictures, budget_kbit, intra_only=False):
    encoder, decoder, model = H264Encoder(*luma(pictures[0]).shape[::-1]), H264Decoder(), RhoDomainModel()
    reference, sizes_bits = None, []
    for picture in pictures:
        counts, intra = model.non_zero_counts(luma(picture), reference), reference is None
        qp = model.qp_for(counts, 1000 * budget_kbit, intra=intra)
        data = encoder.encode(picture, qp=qp, intra=intra)
        model.update(counts[qp], 8 * len(data), intra=intra)
        reference = None if intra_only else decoder.decode(data)
        sizes_bits.append(8 * len(data))
    return np.array(sizes_bits)


def mean_miss(sizes_bits, budget_kbit):
    """Leaves out the first five frames, while either method settles."""
    return np.abs(sizes_bits[5:] / (1000 * budget_kbit) - 1).mean()


def read_rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    words = ("variant", "mode", "source", "model_source")
    return {row["variant"]: {k: v if k in words else float(v or "nan") for k, v in row.items()} for row in rows}
