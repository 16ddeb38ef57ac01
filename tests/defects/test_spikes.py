import cases
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter as blur

import napari_fractional_tv as ftv
from napari_fractional_tv.defects import spikes

LINES, X = 256, np.arange(128)
TIMES = np.array([10, 37, 52, 80, 103, 131, 150, 177, 199, 230])


def line_scan(rng, height=1.0, part=1.0, stripes=0.0):
    """Return a scan along a membrane, with time downwards, its light, and that of its spikes."""
    texture = np.exp(0.8 * blur(rng.normal(size=128), 3))
    membrane = 20 * blur(1.0 * ((X > 8) & (X < 120)), 2) * texture
    firing = np.isin(np.arange(LINES), TIMES)[:, None]
    added = height * firing * membrane * blur(1.0 * (part * 128 > X), 2)
    light = 1 + membrane + added
    noise = rng.normal(0, 1.5, light.shape) + rng.normal(0, stripes, (LINES, 1))
    return rng.poisson(light) + noise, light, added


def kept(result, light, added):
    return 1 + np.vdot(result - light, added) / np.vdot(added, added)


def found(scan):
    return set(np.flatnonzero(spikes.spike_columns(scan.T)))


@pytest.mark.parametrize(("height", "part"), [(1, 1), (0.3, 1), (-0.5, 1), (1, 0.5)])
def test_spikes_keep_their_height_and_are_no_repair(height, part, rng):
    scan, light, added = line_scan(rng, height, part)
    result = ftv.solve(scan)
    assert kept(result.image, light, added) == pytest.approx(1, abs=0.1)
    assert result.repairs == () and str(result.settings.choices[0].defects) == ""


def test_stripes_go_and_spikes_along_columns_stay(rng):
    scan, light, added = (each.T for each in line_scan(rng, stripes=2.5))
    result = ftv.solve(scan)
    assert kept(result.image, light, added) == pytest.approx(1, abs=0.15)
    assert np.delete(result.image - light, TIMES, axis=1).mean(axis=0).std() < 0.8
    assert "column stripes" in result.repairs[-1]


def test_a_choice_that_removes_stripes_spares_the_spikes_of_another_scan(rng):
    choices = ftv.solve(line_scan(rng, height=0, stripes=2.5)[0]).settings.choices
    scan, light, added = line_scan(rng, stripes=2.5)
    assert kept(ftv.denoise(scan, choices=choices), light, added) > 0.85


def test_a_spike_over_part_of_an_even_line_is_found(rng):
    scan = rng.normal(size=(LINES, 128))
    scan[TIMES, 32:80] += 3
    assert found(scan) >= set(TIMES)


def test_faint_spikes_are_found_together(rng, monkeypatch):
    scan, _, _ = line_scan(rng, height=0.2)
    assert found(scan) >= set(TIMES)
    monkeypatch.setattr(spikes, "_spikes_together", lambda *_: False)
    assert not found(scan) >= set(TIMES)


def test_lines_with_an_offset_and_dead_lines_are_no_spikes(rng):
    scan, _, _ = line_scan(rng, height=0)
    scan[TIMES[1:]] += 20
    scan[TIMES[0]] = 0
    assert not found(scan) & set(TIMES)


def test_lines_that_all_differ_in_gain_are_no_spikes(rng):
    scan, _, _ = line_scan(rng, height=0)
    assert len(found(scan * rng.normal(1, 0.3, (LINES, 1)))) < 10


def test_a_filament_in_a_picture_is_no_spike(rng):
    picture = rng.poisson(2 + 60 * cases.cells(128)).astype(float)
    picture[64, 20:90] += 40
    assert not found(picture)
