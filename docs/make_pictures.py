#!/usr/bin/env python3
"""Draws the pictures in this folder from the `demo` source."""

import itertools
from pathlib import Path

import cv2
import numpy as np

import streamfilter


def after(pipeline: streamfilter.Pipeline, frames: int) -> np.ndarray:
    *_, last = map(pipeline, itertools.islice(streamfilter.read("demo"), frames))
    return last.to_ndarray("bgr24")


def save(name: str, pictures: dict[str, np.ndarray]) -> None:
    for label, picture in pictures.items():
        cv2.putText(picture, label, (8, 22), cv2.FONT_HERSHEY_SIMPLEX, 0.6, (255, 255, 255), 1, cv2.LINE_AA)
    cv2.imwrite(
        str(Path(__file__).with_name(name)),
        np.hstack(list(pictures.values())),
        [cv2.IMWRITE_JPEG_QUALITY, 92],
    )


if __name__ == "__main__":
    presets = {"camera": "none", "denoise": "default"}
    save(
        "before-after.jpg",
        {label: after(streamfilter.Pipeline.load(name), 100) for label, name in presets.items()},
    )
