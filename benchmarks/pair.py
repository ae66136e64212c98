#!/usr/bin/env python3
"""Luma PSNR of each frame of real footage against its truth, untouched and filtered."""

import argparse

import cv2

import streamfilter

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("noisy")
    parser.add_argument("truth")
    parser.add_argument("--stage", default="denoise")
    arguments = parser.parse_args()
    pipeline = streamfilter.Pipeline([arguments.stage])
    pairs = zip(streamfilter.read(arguments.noisy), streamfilter.read(arguments.truth), strict=True)
    for number, (frame, truth) in enumerate(pairs, 1):
        before, after = (cv2.PSNR(f.luma, truth.luma, truth.peak) for f in (frame, pipeline(frame)))
        print(f"frame {number}: {before:.2f} dB untouched, {after:.2f} dB filtered")
