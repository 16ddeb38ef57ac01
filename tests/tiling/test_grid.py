from dataclasses import replace

import cases
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_fractional_tv as ftv
from napari_fractional_tv.execution import region
from napari_fractional_tv.restore.features import evidence
from napari_fractional_tv.tiling import grid


@given(st.integers(1, 3000), st.integers(1, 40))
def test_windows_cover_the_axis_with_their_halo(n, halo):
    tiling = grid.tile_axis(n, 8 * halo, halo)
    assert (tiling.cuts[0], tiling.cuts[-1]) == (0, n)
    for start, low, high in zip(tiling.starts, tiling.cuts, tiling.cuts[1:], strict=False):
        assert 0 <= start <= max(low - halo, 0) and low < high
        assert min(high + halo, n) <= start + tiling.size <= n


@pytest.mark.parametrize(
    "settings",
    [
        {"weight": 16},
        {"weight": 160},
        {"weight": 16, "boundary": "zero"},
        {"weight": 40, "boundary": "dirichlet"},
        {},
    ],
    ids=str,
)
def test_tiled_equals_whole(settings, picture, rms, monkeypatch):
    image = ftv.add_noise(np.hstack([picture, picture[:, ::-1], picture]), 20, seed=0)
    monkeypatch.setattr(evidence, "FALSE_DISCOVERY_RATE", 0)  # each tile counts its own features
    tiled = ftv.solve(image, **settings)
    if choices := tiled.settings.choices:  # waves are looked for tile by tile
        tiled = ftv.solve(image, choices=replace(choices[0], waves=False))
    monkeypatch.setattr(grid, "tile_axis", lambda n, side, halo: grid.Tiling(n, [0], [0, n]))
    assert 0 < rms(tiled.image, ftv.denoise(image, **tiled.settings)) < 0.01 * 20


@given(st.integers(2, 3000), st.integers(1, 40))
def test_shares_add_up_to_one(n, halo):
    tiling, total = grid.tile_axis(n, 8 * halo, halo), np.zeros(n)
    for k in range(len(tiling.starts) if tiling.fade else 0):
        shares = np.zeros(n)
        shares[tiling.window(k)] = tiling.shares(k)
        assert np.flatnonzero(shares)[[0, -1]].tolist() == [
            tiling.span(k).start,
            tiling.span(k).stop - 1,
        ]
        total += shares
    assert set(total) == {1 if tiling.fade else 0}


@pytest.mark.parametrize("strength", [1, 4])
@pytest.mark.parametrize("shape", [(300, 300), (60, 100, 100)], ids=str)
def test_no_seam_shows_in_a_flat_background(shape, strength, rng):
    shading = np.linspace(0, 1, shape[-1]) + np.indices(shape).sum(axis=0) / 200
    choice = ftv.Choice(
        noise=ftv.NoiseModel(sigma=1), weight=0.6, alpha=1.15, z_coupling=1, blur=1.5, z_blur=1
    )
    image = shading + rng.normal(size=shape)
    result = ftv.denoise(image, choices=choice, strength=strength, axes="ZYX"[-len(shape) :])
    assert cases.seam(result) < 1.8


@pytest.mark.parametrize("dtype", ["same", "float32"])
def test_blocks_do_not_change_a_pixel(dtype, monkeypatch):
    image = np.stack([cases.hot_and_dead_pixels(cases.Draw(k))[0] for k in range(2)]).astype("u2")
    image[:, :, ::2] += 3
    whole = ftv.solve(image, axes="TYX", dtype=dtype)
    monkeypatch.setattr(region, "_BLOCK_PIXELS", 120**2)
    parts = ftv.solve(image, **whole.settings)
    np.testing.assert_array_equal(parts.image, whole.image)
    assert parts.replaced == whole.replaced > 300


@pytest.mark.parametrize(("side", "halo"), [(32, 4), (50, 6), (144, 8)])
def test_windows_of_time_have_even_borders_and_shares_that_add_up(side, halo):
    for n in [*range(side + 1, 3 * side), 1100, 11_000, 50_001]:
        tiling, total = grid.tile_evenly(n, side, halo), np.zeros(n)
        *steps, last = np.diff(tiling.borders)
        assert len(set(steps)) == 1 and 0 < last <= steps[0] and side / 2 < tiling.size <= side
        for k in range(len(tiling.starts)):
            total[tiling.window(k)] += tiling.shares(k)
        assert np.all(total == 1)
