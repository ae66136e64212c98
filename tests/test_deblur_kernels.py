"""The parts of `deblur`, each against plain NumPy or a known answer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_toeplitz
from scipy.signal import convolve2d, fftconvolve
from scipy.special import j1

from streamfilter.kernels import highlights, inverse, margins, tile_filter
from streamfilter.kernels.edge_width import edge_width
from streamfilter.kernels.optics import STEPS, Lens
from streamfilter.kernels.psf import Blur, frequencies, transfer
from streamfilter.kernels.spectrum import fit, mean_spectrum, sample_tiles

sizes = st.tuples(st.integers(1, 90), st.integers(1, 150))
randoms = st.integers(0, 999).map(np.random.default_rng)
depths = st.sampled_from([(np.uint8, 255), (np.uint16, 1023), (np.uint16, 65535)])


@given(st.integers(1, 9), st.integers(1, 5), depths, randoms)
def test_packing_interleaves_two_planes(rows, vectors, depth, rng):
    planes = rng.integers(0, depth[1] + 1, (2, rows, 16 * vectors + 3), depth[0])[..., 3:]
    tile = np.empty((rows, 32 * vectors), np.float32)
    tile_filter.pack(*planes, tile)
    assert np.array_equal(tile, np.dstack(planes).reshape(rows, -1))


@given(sizes, st.integers(0, 1), st.integers(0, 7), st.integers(0, 20), depths, randoms)
def test_unpacking_rounds_one_part_into_its_place(size, part, down, across, depth, rng):
    (dtype, peak), (top, left) = depth, rng.integers(size).tolist()
    tile = rng.uniform(-0.2 * peak, 1.4 * peak, (16, 128)).astype(np.float32)
    out, expected = np.zeros(size, dtype), np.zeros(size)
    tile_filter.unpack(tile, part, 7, peak, out, top, left, down, across)
    kept = tile[:, part::2][down : 16 - down, across : 64 - across][: size[0] - top, : size[1] - left]
    expected[top : top + len(kept), left : left + kept.shape[1]] = np.clip(kept - 7, 0, peak)
    assert abs(out - expected).max() < 0.51


@given(sizes, st.tuples(st.integers(0, 12), st.integers(0, 12)), depths, randoms)
def test_tiles_add_up_to_one_convolution(size, reach, depth, rng):
    tiling, (dtype, peak) = tile_filter.Tiling(size, reach, finest=40), depth
    taps = rng.random((2 * reach[0] + 1, 2 * reach[1] + 1))
    padded, taps = rng.integers(0, peak + 1, tiling.padded_size, dtype), taps / taps.sum()
    (result,) = tiling.convolve(padded, [tiling.response(taps)], [0] * len(tiling.corners), [0], peak)
    assert abs(result - fftconvolve(padded.astype(float), taps, "valid")[: size[0], : size[1]]).max() < 0.6


@given(st.integers(1, 6), st.integers(0, 9), st.integers(1, 3), randoms)
def test_rows_are_predicted_from_those_before(order, count, vectors, rng):
    weights = rng.normal(0, 0.3, (2, order, 16 * vectors)).astype(np.float32)
    lines = rng.normal(0, 1, (2, order + count, 16 * vectors)).astype(np.float32)
    expected = lines[0] + 1j * lines[1]
    for y in range(order, order + count):
        expected[y] = ((weights[0] + 1j * weights[1]) * expected[y - order : y][::-1]).sum(axis=0)
    margins.predict_rows(weights, lines)
    np.testing.assert_allclose(lines[0] + 1j * lines[1], expected, atol=1e-3)


@given(st.integers(1, 9), randoms)
def test_predictors_solve_the_normal_equations(order, rng):
    power = rng.random((32, 1)) + 0.1
    lags = np.fft.ifft(power[:, 0])
    expected = solve_toeplitz(lags[:order], lags[1 : order + 1])
    np.testing.assert_allclose(margins.predictors(power, order)[:, 0], expected, atol=1e-9)


@given(sizes, depths, randoms)
def test_the_blurred_picture_is_mixed_back_by_its_share(size, depth, rng):
    blurred, restored = rng.integers(0, depth[1] + 1, (2, *size), depth[0])
    shares = rng.integers(0, 256, size, depth[0])
    expected = restored + (blurred.astype(float) - restored) * shares / 255
    highlights.mix_back(blurred, shares, depth[1], restored)
    assert abs(restored - expected).max() < 0.52


def test_each_blur_has_the_transfer_function_of_its_formula():
    f = frequencies((64, 64))[0, 1:16]
    pixel = np.sinc(f)
    formulas = {
        Blur("disk", 5): 2 * j1(10 * np.pi * f) / (10 * np.pi * f) * pixel,
        Blur("motion", 11): np.sinc(11 * f) / pixel,
        Blur("gaussian", 2): np.exp(-8 * (np.pi * f) ** 2),
        Blur("turbulence", 2): np.exp(-((8 * (np.pi * f) ** 2) ** (5 / 6))),
    }
    for blur, expected in formulas.items():
        np.testing.assert_allclose(transfer(blur.taps(), (64, 64))[0, 1:16], expected, atol=0.02)


def test_a_motion_angle_turns_anticlockwise():
    taps = Blur("motion", 9, 45).taps()
    assert taps[1, -2] > 0 == taps[1, 1]


def test_without_noise_the_filter_is_the_inverse_up_to_a_limit():
    taps = Blur("gaussian", 1.2).taps()
    passed = transfer(taps, (64, 64)).real
    gain = transfer(inverse.inverse_taps(taps, 0, (24, 24)), (64, 64)).real
    assert abs(gain * passed - 1)[passed > 0.1].max() < 0.02
    assert inverse.MAX_GAIN * 0.9 < gain.max() < inverse.MAX_GAIN * 1.2


@given(sizes, st.booleans(), randoms)
def test_gathering_is_the_transpose_of_blurring(size, growing, rng):
    lens = Lens(size, [rng.random((3, 5), np.float32) for _ in range(STEPS if growing else 1)])
    scene, picture = rng.random((size[0] + 2, size[1] + 4), np.float32), rng.random(size, np.float32)
    assert np.vdot(lens.blur(scene), picture) == pytest.approx(np.vdot(scene, lens.gather(picture)), rel=1e-4)


@pytest.mark.parametrize("sigma", [0.7, 2, 8])
def test_the_noise_is_read_from_the_spectrum(photo, sigma):
    taps = Blur("disk", 3).taps()
    picture = convolve2d(photo, taps, "valid")
    picture += np.random.default_rng(0).normal(0, sigma, picture.shape)
    found = fit(mean_spectrum(sample_tiles(picture, 32)), taps)
    assert found.noise**0.5 == pytest.approx(sigma, rel=0.1) and found.coded < 0.1


@pytest.mark.parametrize("sigma", [1.2, 2, 3])
def test_edges_give_their_width(sigma):
    y, x = np.indices((300, 300)) % 75 - 37
    picture = fftconvolve(100.0 * (np.hypot(y, x) < 24), Blur("gaussian", sigma).taps(), "valid")
    assert edge_width(sample_tiles(picture, 8), 1) == pytest.approx(sigma, rel=0.12)
