"""Each rule has a case that comes out right with it, and wrong when it is switched off.

A case returns its error: a count, a truth value, or an RMS in deviations of the noise.
"""

from unittest.mock import patch

import cases
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter as blur

from napari_fractional_tv import NoiseModel
from napari_fractional_tv.defects import (
    bad_columns,
    clumps,
    column_offsets,
    fixed_pattern,
    nodata,
    outlier_limits,
    outliers,
    periodic,
    ripple,
    ripple_phase,
    shading,
    slow_offsets,
    spectral_peaks,
    streaks,
    stripes,
    suspects,
)
from napari_fractional_tv.defects.evidence import Evidence, Plane

RULES = []
WHITE = NoiseModel(sigma=1)
Y, X = np.mgrid[:128, :128]
#: 49 places, well apart.
GRID = (X % 16 == 0) & (Y % 16 == 0) & (X > 0) & (Y > 0)


def needs(module, at_most=0, **rules):
    """Register a case for rules. Each is switched off by a fixed answer, a function or a number."""

    def register(case):
        for name, off in rules.items():
            label = f"{module.__name__.rpartition('.')[2]}.{name}: {case.__name__}"
            RULES.append(pytest.param(case, at_most, module, name, off, id=label))
        return case

    return register


def switched_off(module, name, off):
    rule = getattr(module, name)
    if callable(off) or not callable(rule):
        return patch.object(module, name, off)

    def answer(*arguments):
        result = rule(*arguments)
        return np.full_like(result, off) if isinstance(result, np.ndarray) else off

    return patch.object(module, name, answer)


def noisy(scene, rng):
    return scene + rng.normal(size=np.shape(scene))


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def wave(period, degrees=0, shift=0.0):
    angle = np.radians(degrees)
    return np.cos(2 * np.pi * ((X + shift) * np.cos(angle) + Y * np.sin(angle)) / period)


def stamped(*rows):
    """Return a small shape at each place of the grid."""
    return sum(value * np.roll(GRID, at, (0, 1)) for at, value in np.ndenumerate(np.array(rows)))


def spots(width, height, offset=0.0):
    line = np.exp(-(((np.arange(128) - offset + 8) % 16 - 8) ** 2) / (2 * width**2))
    line[:9] = line[120:] = 0
    return height * np.outer(line, line) / line.max() ** 2


def patch_of(radius):
    return np.exp(-((X - 64) ** 2 + (Y - 64) ** 2) / (2 * radius**2))


def scattered(count, rng):
    mask = np.zeros(X.shape, bool)
    mask[tuple(rng.integers(4, 124, (2, count)))] = True
    return mask


# Outliers.


def mended(image, limit=5.0, clump_limit=None):
    planes = image[None].copy()
    outliers.mend_outliers(planes, WHITE, None, limit, clump_limit)
    return planes[0]


def replaced_in(scene, rng):
    image = noisy(scene, rng)
    return np.count_nonzero(mended(image) != image)


def left_of(defect, rng, **limits):
    return np.count_nonzero(np.abs(mended(noisy(defect, rng), **limits)) > 5)


@needs(suspects, _tops_a_hill=False)
def smooth_spots_are_not_examined(rng):
    planes = noisy(spots(0.85, 300), rng)[None]
    candidates = suspects.screen(planes, WHITE, None, 5)
    return suspects.find_suspects(planes, candidates, WHITE, None, 5) is not None


@needs(suspects, 62, _pairs_are_spoilt=False)
def most_of_a_dense_patch_of_outliers_goes(rng):
    return left_of(100 * (rng.uniform(size=X.shape) < 0.25) * (patch_of(12) > 0.5), rng)


@needs(suspects, _nearest_are_spoilt=False)
def hooked_rays_go(rng):
    return left_of(100 * stamped([1, 1, 1], [0, 0, 1]), rng)


@needs(suspects, 30, _raised_by_texture=lambda level, roughness: level + 0 * roughness)
def a_rough_texture_stays(rng):
    return replaced_in(20 * rng.uniform(size=X.shape), rng)


@needs(suspects, _pierces_every_ring=False)
def a_thin_curved_line_stays(rng):
    return replaced_in(100.0 * (np.abs(np.hypot(X - 64, Y - 64) - 20) < 0.5), rng)


@needs(suspects, _runs_straight_on=False)
def a_thin_line_beside_a_broad_structure_stays(rng):
    return replaced_in(100.0 * ((X == 60) | (X >= 63)), rng)


@needs(outliers, _is_ray=False, _MAX_PASSES=1)
def the_middle_of_a_branched_ray_goes(rng):
    return left_of(100 * stamped([2, 3, 0, 2], [4, 0, 2, 4], [0, 0, 2, 0]), rng)


@needs(outliers, 8, _is_point=False, are_common=False)
def faint_outliers_go_where_they_are_common(rng):
    return left_of(stamped([9.0]), rng, limit=3.6)


@needs(outliers, _has_no_tall_neighbour=True)
def a_thin_diagonal_line_stays(rng):
    return replaced_in(100.0 * ((X == Y) & (X > 10) & (X < 118)), rng)


@needs(outliers, _is_insignificant=True)
def bright_spots_that_spill_a_little_stay(rng):
    return replaced_in(spots(0.45, 100), rng)


@needs(outliers, 3, _is_less_than_optical=True)
def faint_sharp_spots_stay(rng):
    return replaced_in(spots(0.5, 9), rng)


def limit_of(image):
    (limit, _), _ = outlier_limits.find_limits(image[None], WHITE, None)
    return limit


@needs(outlier_limits, _understatement=1.0)
def the_limit_follows_noise_that_was_understated(rng):
    return limit_of(3 * rng.normal(size=X.shape)) < 5


@needs(outlier_limits, _outliers_abound=False)
def many_outliers_lower_the_limit(rng):
    return limit_of(noisy(50 * scattered(100, rng), rng)) >= 5


@needs(outlier_limits, _plain_outliers_remain=False)
def hot_pixels_in_the_dark_lower_the_limit(rng):
    heights = rng.uniform(6, 14, X.shape) * scattered(20, rng)
    planes = (rng.poisson(0.2, X.shape) + heights)[None]
    (limit, _), _ = outlier_limits.find_limits(planes, NoiseModel(gain=1), None)
    return limit >= 5


@needs(outlier_limits, _COMMON_COUNT=-3)
def few_outliers_do_not_lower_the_limit(rng):
    return limit_of(noisy(50 * scattered(5, rng), rng)) < 5


@needs(outlier_limits, _COMMON_SHARE_OF_SUSPECTS=0)
def outliers_among_more_spots_do_not_lower_the_limit(rng):
    scene = spots(0.5, 40) + spots(0.5, 40, offset=8)
    return limit_of(noisy(scene + 50 * scattered(24, rng), rng)) < 5


@needs(outlier_limits, _limit_for_sharp_picture=0.0)
def a_sharp_picture_raises_the_limit(rng):
    return limit_of(noisy(spots(0.45, 40) + 500 * scattered(1, rng), rng)) <= 5


@needs(outlier_limits, _spill_like_spots=False)
def replacing_spots_is_harm(rng):
    mask = scattered(100, rng)[None]
    raw = noisy(blur(300.0 * mask, (0, 0.6, 0.6)), rng)
    return not outlier_limits.replaced_the_specimen(raw, raw * ~mask, mask)


@needs(outlier_limits, _form_a_lattice=False)
def replacing_a_lattice_is_harm(rng):
    mask = ((X % 8 == 0) & (Y % 8 == 0))[None]
    raw = noisy(100.0 * mask, rng)
    return not outlier_limits.replaced_the_specimen(raw, raw * ~mask, mask)


@needs(outlier_limits, _MAX_CHANCE_LATTICE=0)
def a_few_outliers_in_step_are_no_lattice(rng):
    mask = ((X % 32 == 16) & (Y % 32 == 16))[None]
    raw = noisy(100.0 * mask, rng)
    return outlier_limits.replaced_the_specimen(raw, raw * ~mask, mask)


# Clumps.


def clumps_in(scene, rng, limit=None):
    planes = noisy(scene, rng)[None]
    candidates = suspects.screen(planes, WHITE, None, 4.5)
    return clumps.find_clumps(planes, candidates, WHITE, None, limit)


@needs(clumps, 5, _without_touching_clumps=lambda planes, places, square, beside: beside)
def touching_clumps_are_found_where_clumps_are_common(rng):
    scene = 200 * stamped([1, 1, 0, 0], [1, 1, 1, 1], [0, 0, 1, 1])
    places, _ = clumps_in(scene, rng, 8).pixels_above(8)
    scene[places[1:]] = 0
    return np.count_nonzero(scene)


@needs(clumps, _ends_nearby=True)
def the_end_of_a_line_is_no_clump(rng):
    return len(clumps_in(200.0 * ((X // 2 == 30) & (abs(Y - 64) < 30)), rng, 8).height)


@needs(clumps, _MAX_TOUCHING=8)
def a_block_of_three_by_three_is_no_clump(rng):
    scene = 200 * stamped([1, 1, 1], [1, 1, 1], [1, 1, 1])
    return len(clumps_in(scene, rng, 8).height)


@needs(clumps, _MAD_TO_ROUGHNESS=0)
def a_rough_texture_has_no_clumps(rng):
    texture = rng.normal(0, 6, X.shape) + stamped([40, 40], [40, 40])
    return np.count_nonzero(clumps_in(texture, rng).height > 32)


@needs(clumps, _has_even_sides=True)
def a_spot_in_relief_is_no_clump(rng):
    return len(clumps_in(stamped([-45, 100, 100, 45], [-45, 100, 100, 45]), rng).height)


@needs(clumps, _has_several_members=True)
def a_single_pixel_is_no_clump(rng):
    return len(clumps_in(stamped([100]), rng).height)


@needs(clumps, _has_one_sign=True)
def bright_and_dark_pixels_are_no_clump(rng):
    return len(clumps_in(stamped([100, 100], [-60, 100]), rng).height)


@needs(clumps, _has_similar_members=True)
def a_sharp_spot_off_centre_is_no_clump(rng):
    return len(clumps_in(spots(0.3, 500, offset=0.22), rng).height)


@needs(clumps, _spills_nothing=True)
def a_spot_between_pixels_is_no_clump(rng):
    return len(clumps_in(spots(0.6, 300, offset=0.5), rng).height)


@needs(clumps, _too_few_to_tell=False)
def a_few_faint_clumps_do_not_lower_the_limit(rng):
    scene = stamped([20, 20], [20, 20]) * (X < 40) * (Y < 40)
    return clumps.find_clump_limit(clumps_in(scene, rng)) < clumps.CLUMP_SIGMAS


@needs(clumps, _spill_nothing_together=True)
def many_faint_spots_do_not_lower_the_limit(rng):
    found = clumps_in(spots(0.6, 16, offset=0.5), rng)
    return clumps.find_clump_limit(found) < clumps.CLUMP_SIGMAS


# A fixed pattern.


def fixed_in(stack):
    third = len(stack) // 3
    return fixed_pattern.fixed_deviation(stack[None], stack[:third], stack[-third:]) > 0


@needs(fixed_pattern, _covers_the_field=True)
def a_still_texture_in_most_of_the_field_is_no_fixed_pattern(rng):
    return fixed_in(noisy([rng.normal(size=X.shape) * (X < 74)] * 6, rng))


@needs(fixed_pattern, _may_be_chance=False)
def small_planes_of_noise_have_no_fixed_pattern(rng):
    return sum(fixed_in(rng.normal(size=(3, 50, 50))) for _ in range(300))


@needs(fixed_pattern, _planes_are_copies=False)
def copied_planes_have_no_fixed_pattern(rng):
    return fixed_in(np.stack([rng.normal(size=X.shape)] * 6))


@needs(fixed_pattern, _fades_with_distance=False)
def noise_shared_along_z_is_no_fixed_pattern(rng):
    return fixed_in(blur(rng.normal(size=(20, 128, 128)), (1.7, 0, 0))[7:13])


# Padding.


def run_in(image):
    return nodata.padding_run(image[None].astype(float))


@needs(nodata, _too_many_to_be_dead=False)
def counts_with_lone_zeros_have_no_padding(rng):
    return run_in(rng.poisson(5.5, X.shape))


@needs(nodata, _has_specks=False)
def a_dark_background_with_lone_photons_is_no_padding(rng):
    return run_in(rng.poisson(np.where(X < 64, 0.01, 30)))


@needs(nodata, _zeros_thin_out=False)
def zeros_that_thin_out_are_no_padding(rng):
    zero_share = np.select([X < 40, X < 43], [1, 0.2], 0.02)
    return run_in(rng.uniform(size=X.shape) > zero_share)


@needs(nodata, _light_fades=False)
def a_picture_that_sinks_into_zeros_has_no_padding(rng):
    return run_in(rng.poisson(np.clip(2 * (X - 40), 0, None)) * ~scattered(800, rng))


@needs(nodata, _MIN_STRAY_SHARE=-1)
def padding_with_a_darkened_rim_is_found(rng):
    return not run_in(rng.poisson(np.clip(50 * (X - 40), 0, 500)))


@needs(nodata, _run_beyond_chance=3)
def true_zeros_beside_padding_stay(rng):
    image = rng.poisson(2, X.shape) * (X >= 40)
    return np.count_nonzero(nodata.NoData(0, run_in(image)).mask(image)[:, 55:])


@needs(nodata, _has_dead_pixels=False)
def dead_pixels_beside_padding_are_no_padding(rng):
    image = rng.poisson(50, X.shape) * (X >= 10) * ~scattered(10, rng)
    return np.count_nonzero(nodata.NoData(0, run_in(image)).mask(image)[:, 20:])


# Stripes.


def stripes_in(scene, rng):
    return stripes.has_stripes(noisy(scene + 0 * Y, rng)[None])


@needs(stripes, _line_fades=False)
def a_kymograph_has_no_stripes(rng):
    return stripes_in(blur(rng.normal(0, 5, 128), 0.7), rng)


@needs(stripes, 2, _MAX_WHOLE_FALL=0)
def stripes_in_small_planes_do_not_fade_by_chance(rng):
    planes = rng.normal(size=(100, 1, 64, 80)) + rng.normal(size=(100, 1, 1, 80))
    return sum(not stripes.has_stripes(plane) for plane in planes)


@needs(stripes, _STEEP_FALL=1e9)
def fine_striations_are_no_stripes(rng):
    field = rng.normal(0, 5, 128)
    return stripes_in(blur(field, 6) * wave(3.2)[0] * 4 + rng.normal(0, 0.2, 128), rng)


@needs(stripes, _has_bad_column=False)
def a_lone_bad_column_is_found(rng):
    return not stripes_in(10.0 * (X == 50), rng)


@needs(stripes, _MIN_LOG_RATIO=0.01)
def very_faint_stripes_stay(rng):
    return stripes.has_stripes(rng.normal(size=(5, 32, 2048)) + rng.normal(0, 0.1, (5, 1, 2048)))


@needs(stripes, FALSE_ALARM_RATE=0.5)
def small_planes_of_noise_have_no_stripes(rng):
    return sum(stripes.has_stripes(rng.normal(size=(1, 32, 34))) for _ in range(200))


def bad_columns_in(scene, rng):
    means, _ = bad_columns.band_profiles(noisy(scene + 0 * Y, rng))
    return np.count_nonzero(bad_columns.bad_column_offsets(means))


@needs(bad_columns, _stands_out=True)
def ordinary_stripes_are_no_bad_columns(rng):
    return bad_columns_in(rng.normal(size=128), rng)


@needs(bad_columns, _in_every_band=True)
def a_line_that_ends_is_no_bad_column(rng):
    return bad_columns_in(20.0 * (X == 50) * (Y < 80), rng)


@needs(bad_columns, _spills_nothing=True)
def a_blurred_line_is_no_bad_column(rng):
    return bad_columns_in(blur(50.0 * (X == 50), 0.6), rng)


def offset_error(scene, rng, offsets=None, valid=True):
    offsets = rng.normal(size=128) if offsets is None else offsets
    image = noisy(scene + offsets + 0 * Y, rng) * valid
    return np.std(column_offsets.column_offsets(image, keep_shading=False) - offsets)


@needs(column_offsets, 0.15, with_slow_part=lambda plane, offsets, variance: offsets)
def slow_offsets_are_found(rng):
    return offset_error(0, rng, rng.normal(size=128) + 0.5 * wave(128)[0])


@needs(column_offsets, 0.3, _weighted_mean=lambda means, variance: (means.mean(0), means[0] ** 0))
def calm_bands_count_most(rng):
    return offset_error(rng.normal(0, 30, X.shape) * (Y < 64), rng, (-1.0) ** X[0])


@needs(column_offsets, 0.5, _are_white=True)
def shading_beside_periodic_offsets_stays(rng):
    return offset_error(wave(40), rng, 3 * (-1.0) ** X[0])


@needs(column_offsets, 1.6, _lowest_estimate=lambda variances: variances[-1])
def walls_beside_periodic_offsets_stay(rng):
    return offset_error(4 * wave(16), rng, 3 * (-1.0) ** X[0])


@needs(column_offsets, 2, _total_power=lambda common, expected, width: expected)
def a_bright_wall_is_no_offset(rng):
    return offset_error(blur(100.0 * (X == 50), 1), rng, 3 * (-1.0) ** X[0])


@needs(slow_offsets, 0.15, _straight_slopes=0)
def a_faint_wall_is_no_slow_offset(rng):
    return offset_error(blur(5.0 * (X == 50), 1), rng, rng.normal(0, 0.3, 128))


@needs(slow_offsets, 0.5, _slopes_along_x=0)
def short_walls_are_no_slow_offsets(rng):
    return offset_error(10 * wave(25) * (Y < 56), rng)


@needs(slow_offsets, 0.125, _slopes_along_y=0)
def gentle_hills_are_no_slow_offsets(rng):
    return offset_error(blur(6 * wave(250) * (Y % 64 < 12), (2, 0)), rng)


@needs(slow_offsets, 0.3, _PADDING_SHARE=-1)
def padding_does_not_hide_offsets(rng):
    valid = np.where(Y < 32, 1e-3, 1)
    return offset_error(0, rng, valid=valid)


def shading_error(scene, rng, draws=8):
    """Return the error of the offsets, as the number of waves whose loss would give as much."""
    errors = []
    for offsets in rng.normal(size=(draws, 128)):
        errors.append(
            np.var(column_offsets.column_offsets(noisy(scene() + offsets, rng)) - offsets)
        )
    return 128 * np.mean(errors)


def hills(rng, height):
    field = blur(rng.normal(size=X.shape), 16)
    return height * field / field.std()


@needs(shading, 3.1, _for_faint_specimen=0)
def faint_hills_are_no_offsets(rng):
    return shading_error(lambda: 0.2 * (wave(256) + wave(256, 90)) + hills(rng, 0.2), rng)


@needs(shading, 7, _for_excess=0)
def strong_shading_is_no_offset(rng):
    return shading_error(lambda: 0.6 * wave(256) + 2 * wave(256, 90) + hills(rng, 0.6), rng)


@needs(shading, 2.2, _contrast=0)
def a_level_background_outweighs_the_spectrum(rng):
    spot = np.exp(-(np.hypot(X - 64, Y - 64) ** 2) / 18)
    return shading_error(lambda: 3 * np.roll(spot, rng.integers(-50, 50), 1) + 3 * (Y > 100), rng)


# Streaks.


def streaky(rng, widths=(0, 5)):
    field = blur(rng.normal(size=X.shape), widths)
    return field / field.std()


@needs(streaks, _has_slow_hill=True)
def white_noise_has_no_streaks(rng):
    return sum(streaks.has_streaks(rng.normal(size=(1, 128, 128))) for _ in range(5))


@needs(streaks, _has_white_floor=True)
def noise_that_is_blurred_along_the_rows_is_no_streaks(rng):
    return streaks.has_streaks(noisy(3 * streaky(rng, (0, 1.2)), rng)[None])


@needs(streaks, _rows_are_independent=True)
def fibres_along_the_rows_are_no_streaks(rng):
    return streaks.has_streaks(noisy(10 * streaky(rng, (0.8, 5)), rng)[None])


@needs(streaks, 0.8, _share_of_streaks=1)
def cells_under_streaks_stay(rng):
    pattern = streaky(rng)
    image = noisy(pattern + 30 * cases.cells(128), rng)
    return rms(streaks.measure(Plane(image), (False, True)) - pattern)


# Ripple.


def walk(rng, step):
    return np.cumsum(rng.normal(0, step, (128, 1)), axis=0)


def ripples_in(make, rng, draws=3):
    return sum(ripple.find_ripple(noisy(make(), rng)[None]) > 0 for _ in range(draws))


def lattice(period, degrees, shift=0.0):
    return wave(period, degrees, shift) + wave(period, degrees + 90, shift)


@needs(ripple, is_steady=False)
def a_grating_with_slight_jitter_is_no_ripple(rng):
    return ripples_in(lambda: 4 * wave(8, 0, rng.normal(0, 0.3, (128, 1))), rng)


@needs(ripple, _fills_the_plane=True)
def a_wave_in_a_part_of_the_rows_is_no_ripple(rng):
    return ripples_in(lambda: 4 * wave(8, 0, walk(rng, 1)) * blur(1.0 * (X < 75), 16), rng)


@needs(ripple, _has_one_height=True)
def a_wave_whose_height_varies_is_no_ripple(rng):
    return ripples_in(lambda: 4 * wave(8, 0, walk(rng, 1)) * (1 + 0.7 * wave(16, 90)), rng)


@needs(ripple, _folds_onto_wave=False)
def ripples_of_three_and_four_pixels_are_found(rng):
    planes = [noisy(wave(period, 0, rng.uniform(0, 12, (128, 1))), rng) for period in (3, 4)]
    return sum(not ripple.find_ripple(plane[None]) for plane in planes)


@needs(ripple, _is_pure_sine=True)
def jittered_walls_are_no_ripple(rng):
    return ripples_in(lambda: 3 * np.exp(1.5 * wave(8, 0, walk(rng, 1))), rng)


@needs(ripple, phase_jumps=True)
@needs(ripple_phase, _is_rough=True)
def a_faint_bent_grating_is_no_ripple(rng):
    return ripples_in(lambda: wave(8, 0, 2 * np.sin(Y / 25)), rng, 8)


@needs(ripple_phase, _grows_like_a_random_walk=True)
def a_wavy_grating_is_no_ripple(rng):
    return ripples_in(lambda: 4 * wave(8, 0, 3 * np.sin(Y / 6)), rng)


@needs(ripple_phase, _without_advance=lambda amplitudes: amplitudes)
def a_ripple_whose_phase_advances_quickly_is_found(rng):
    return 6 - ripples_in(lambda: 0.7 * wave(8, 0, 2 * Y + walk(rng, 0.3)), rng, 6)


@needs(ripple_phase, _scene_moves=False)
def a_wave_that_moves_with_the_scene_is_no_ripple(rng):
    def make():
        shift = walk(rng, 0.7)
        others = [wave(period, 0, shift + rng.uniform(0, 9)) for period in (5.1, 6.3, 11)]
        return 6 * wave(8, 0, shift) + sum(others)

    return ripples_in(make, rng)


@needs(ripple_phase, _MIN_SHIFT_SHARE=0)
def a_chance_correlation_does_not_save_a_ripple(rng):
    return not ripple.find_ripple(cases.scanner_ripple(cases.Draw(5, 2, 1.5))[0][None])


@needs(ripple_phase, _hides_a_shift=False)
def a_wave_across_a_steady_grating_is_no_ripple(rng):
    return ripples_in(lambda: 4 * lattice(12, 3, walk(rng, 0.6)), rng)


@needs(ripple, scene_stays_in_place=True)
@needs(ripple_phase, _lattice_moves=False)
def a_lattice_with_small_jitter_has_no_ripple(rng):
    return ripples_in(lambda: 4 * lattice(9, 15, rng.normal(0, 1.125, (128, 1))), rng)


@needs(ripple_phase, _jumps_are_small=True, _lattice_is_steady=True)
def a_lattice_whose_odd_rows_are_far_off_has_no_ripple(rng):
    def make():
        shift = 7 * (0.2 * (Y % 2) + rng.normal(0, 0.05, (128, 1)))
        return np.exp(lattice(7, 25, shift))

    return ripples_in(make, rng)


@needs(ripple_phase, _jumps_are_small=False)
def a_ripple_with_small_jumps_is_found_on_a_bent_lattice(rng):
    scene = 3 * lattice(14, 35, 8 * np.sin(Y / 20))
    return not ripples_in(lambda: scene + 4 * wave(5.3, 0, walk(rng, 0.5)), rng)


@needs(ripple_phase, _lattice_is_steady=False)
def a_ripple_with_large_jumps_is_found_on_a_steady_lattice(rng):
    return not ripples_in(lambda: 3 * lattice(14, 35) + 4 * wave(5.3, 0, walk(rng, 2)), rng)


@needs(ripple, 0.8, _wiener_gain=1)
def a_specimen_at_the_frequency_of_a_ripple_stays(rng):
    pattern = wave(16, 0, 4 * Y + walk(rng, 0.5))
    image = noisy(pattern + 5 * streaky(rng, 2), rng)
    return rms(ripple.measure(Plane(image), (0, 1 / 16)) - pattern)


# Periodic patterns.


def peaks_in(scene, rng):
    return len(spectral_peaks.find_peaks(noisy(scene, rng)))


@needs(spectral_peaks, _broad_peaks=lambda *_: np.zeros((0, 2), int))
def a_grating_in_a_small_patch_has_a_peak(rng):
    return not peaks_in(20 * wave(5, 30) * patch_of(4), rng)


@needs(spectral_peaks, _may_be_alias=False)
def a_broad_peak_near_nyquists_frequency_does_not_count(rng):
    return peaks_in(20 * wave(2.3, 10) * patch_of(5), rng)


@needs(spectral_peaks, _independent_frequencies=lambda spectrum, side: side**2)
def a_few_bright_spots_have_no_peak(rng):
    def make():
        return blur(3000.0 * scattered(400, rng) * (patch_of(10) > 0.5), 0.7)

    return sum(peaks_in(make(), rng) for _ in range(30))


@needs(spectral_peaks, _along_the_axes=[])
def ripple_has_no_peak(rng):
    return peaks_in(4 * wave(8, 0, 2 * Y + walk(rng, 1)), rng)


@needs(spectral_peaks, _along_and_across_the_radius=[])
def a_straight_filament_has_no_peak(rng):
    return peaks_in(3 * np.exp(-((X - 0.6 * Y - 20) ** 2) / 2), rng)


@needs(spectral_peaks, _ROUNDING_SHARE=0)
def rounding_errors_make_no_peaks(rng):
    return peaks_in(1e9 * patch_of(8) + 1e3 * wave(4, 30), rng)


@needs(spectral_peaks, _MIN_PERIODS=0)
def shading_has_no_peak(rng):
    return peaks_in(5 * wave(30, 45), rng)


def is_fragile(scene, rng):
    return periodic.find(Evidence(noisy(scene, rng)[None], WHITE))


@needs(periodic, _is_fine=False)
def a_strong_fine_pattern_is_set_aside(rng):
    return not is_fragile(3 * wave(5, 30), rng)


@needs(periodic, _is_faint=False)
def a_faint_coarse_pattern_is_set_aside(rng):
    return not is_fragile(0.35 * wave(19, 30), rng)


def pattern_error(pattern, rng, scene=0):
    return rms(periodic.measure(Plane(noisy(pattern + scene, rng))) - pattern)


@needs(periodic, 0.3, _shading=0)
def shading_stays_out_of_a_pattern(rng):
    return pattern_error(2 * wave(9, 30), rng, scene=0.5 * X)


@needs(periodic, 0.17, _EXTRAPOLATIONS=1)
def a_pattern_reaches_the_borders(rng):
    return pattern_error(2 * wave(9, 30), rng)


@needs(periodic, 0.075, _presence=1)
def no_pattern_is_made_of_the_noise_beside_a_crystal(rng):
    image = noisy(2 * wave(5, 30) * patch_of(10), rng)
    return rms(periodic.measure(Plane(image))[patch_of(10) < 1e-3])


@needs(periodic, 0.13, _lost_depth=1)
def a_faint_pattern_keeps_its_depth(rng):
    pattern = 0.2 * wave(5, 30)
    found = periodic.measure(Plane(noisy(pattern, rng)))
    return 1 - np.vdot(found, pattern) / np.vdot(pattern, pattern)


@needs(periodic, 1.7, _local_amplitude=1)
def a_crystal_keeps_its_edge(rng):
    return pattern_error(30 * wave(5, 30) * (X < 64), rng)


@needs(periodic, 0.3, _faint_skirts=False)
def a_pattern_keeps_its_bends(rng):
    return pattern_error(wave(5, 30, 0.6 * streaky(rng, 3)), rng)


@pytest.mark.parametrize(("case", "at_most", "module", "name", "off"), RULES)
def test_a_case_needs_its_rule(case, at_most, module, name, off):
    assert case(np.random.default_rng(0)) <= at_most
    with switched_off(module, name, off):
        assert case(np.random.default_rng(0)) > at_most
