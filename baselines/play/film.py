"""Write the frames of an episode as an animated GIF."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from cdr_env.errors import InputError

FRAME_MILLISECONDS = 500


def write_film(path: Path, frames: Sequence[np.ndarray]) -> None:
    # With one palette, what stays the same from frame to frame is stored once and does not flicker.
    sample = Image.fromarray(np.vstack(frames[:: len(frames) // 8 + 1]))
    palette = sample.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=2)
    images = map(Image.fromarray, frames)
    first, *rest = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in images)
    try:
        first.save(
            path, "GIF", save_all=True, append_images=rest, duration=FRAME_MILLISECONDS, loop=0
        )
    except OSError as error:
        raise InputError(f"--gif: expected a file to write to, but {error}") from None
