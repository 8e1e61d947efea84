"""Play an episode into an animated GIF."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from cdr_env import ParallelEnv, Policy
from cdr_env.errors import InputError

from .metrics import EpisodeResult
from .play import play

FRAME_MILLISECONDS = 500


class _Filmed(ParallelEnv):
    def __init__(self, scenario: Any, **options: Any) -> None:
        super().__init__(scenario, render_mode="rgb_array", **options)
        self.frames: list[Image.Image] = []

    def step(self, actions: Mapping[str, Any]) -> Any:
        answer = super().step(actions)
        self.frames.append(Image.fromarray(np.asarray(self.render())))
        return answer


def film(
    path: Path, scenario: Any, policy: Policy, episode: int | None, seed: int, **options: Any
) -> tuple[ParallelEnv, EpisodeResult]:
    """Play an episode, write a frame for each period to `path`, and return `env` and the result."""
    if os.path.isdir(path) or not os.path.isdir(path.parent):
        raise InputError(f"--gif: expected a file in a folder that exists, got {path}")
    env = _Filmed(scenario, **{**getattr(policy, "env_options", {}), **options})
    result = play(env, policy, episode, seed)
    # With one palette, what stays the same from frame to frame is stored once and does not flicker.
    sample = np.vstack([np.asarray(each) for each in env.frames[:: len(env.frames) // 8 + 1]])
    palette = Image.fromarray(sample).quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=2)
    first, *rest = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in env.frames)
    try:
        first.save(
            path, "GIF", save_all=True, append_images=rest, duration=FRAME_MILLISECONDS, loop=0
        )
    except OSError as error:
        raise InputError(f"--gif: expected a file to write to, but {error}") from None
    return env, result
