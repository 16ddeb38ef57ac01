"""Matching pursuit: takes the significant features out of a residual, many at a time."""

from dataclasses import dataclass
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...support.regions import Array
from . import evidence
from .scales import Scale, screen
from .shapes import RADIUS, SIDE

SHOWN_PER_LOST = 2.5
SCREEN_LOST, SCREEN_TOTAL = 1.0, 2.8
SCREEN_SIDE = 4
MIN_BELIEF = 0.01
AGAIN = 4.0
MOST_PASSES = 8
DARK = 0.3


class Places(NamedTuple):
    depth: Array
    tile: Array
    z: Array
    y: Array
    x: Array

    def take(self, which):
        return Places(*(index[which] for index in self))


def padded(a, mode=None):
    if mode:
        return np.pad(a, [(0, 0)] * (a.ndim - 2) + [(RADIUS, RADIUS)] * 2, mode)
    out = np.zeros((*a.shape[:-2], a.shape[-2] + 2 * RADIUS, a.shape[-1] + 2 * RADIUS), a.dtype)
    out[..., RADIUS:-RADIUS, RADIUS:-RADIUS] = a
    return out


def patches(a, at, mode=None):
    return sliding_window_view(padded(a, mode), (SIDE, SIDE), axis=(-2, -1))[at].reshape(len(at.y), -1)


def painted(shape, at, values):
    full = (*shape[:-2], shape[-2] + 2 * RADIUS, shape[-1] + 2 * RADIUS)
    corners = np.ravel_multi_index(at, full)
    offsets = (np.arange(SIDE)[:, None] * full[-1] + np.arange(SIDE)).ravel()
    out = np.zeros(prod(full), np.float32)
    np.add.at(out, (corners[:, None] + offsets).ravel(), values.ravel())
    return out.reshape(full)[..., RADIUS:-RADIUS, RADIUS:-RADIUS]


def maxima(size, least):
    peak = size > least
    for axis in (-1, -2, -3):
        v, p = np.moveaxis(size, axis, 0), np.moveaxis(peak, axis, 0)
        if len(v) > 1:
            rising = v[1:] > v[:-1]
            p[1:] &= rising
            p[:-1] &= ~rising
    return np.unravel_index(np.flatnonzero(peak), size.shape)


def around(a, at, offsets):
    y = np.clip(at.y[:, None] + offsets[..., 0], 0, a.shape[-2] - 1)
    x = np.clip(at.x[:, None] + offsets[..., 1], 0, a.shape[-1] - 1)
    return a[at.depth[:, None], at.tile[:, None], at.z[:, None], y, x]


_STAR = np.array([[0, 4], [3, 3], [4, 0], [3, -3], [0, -4], [-3, -3], [-4, 0], [-3, 3]])


def one_pass(lost, shown, deviation, skewness, scale: Scale, rate):
    """lost: (N,Z,Y,X) normalised; shown: screened image by depth; return found, strongest."""
    shapes = scale.shapes
    raw_shown, shown = shown, screen(shown)
    by_depth = scale.through_planes(lost)
    screened = screen(by_depth)
    screened /= scale.screen_deviations[:, None, None, None, None]
    size = np.abs(screened)
    where = maxima(size.max(axis=0) if len(size) > 1 else size[0], SCREEN_LOST)
    at = Places(size[(slice(None), *where)].argmax(axis=0), *where)
    sign = np.sign(screened[at])
    fine = (at.tile, at.z, *(np.minimum(i * scale.zoom + scale.zoom // 2, n - 1) for i, n in zip((at.y, at.x), deviation.shape[-2:])))
    sd = deviation[fine]
    drop = (shown[at][:, None] - around(shown, at, _STAR)) * sign[:, None]
    rough = np.minimum(drop[:, :4], drop[:, 4:]).max(axis=1) / sd / scale.screen_deviations[at.depth]
    keep = size[at] + np.clip(rough, 0, SHOWN_PER_LOST * size[at]) > SCREEN_TOTAL
    at, sign, sd, skew = at.take(keep), sign[keep], sd[keep], skewness(tuple(i[keep] for i in fine))
    strongest = np.zeros(len(lost))
    if not len(sign):
        return None, strongest
    profiles = shapes.profiles.reshape(len(shapes.profiles), -1)
    heights = patches(by_depth, at) @ profiles.T
    scores = heights * sign[:, None] / scale.deviations[at.depth].astype("f4")
    log_tests = np.log(shapes.tests)[shapes.family].astype("f4")
    ring = around(shown, at, shapes.surroundings) * sign[:, None]
    highest = ring[:, shapes.sides.T].max(axis=1)
    base = shown[at]
    own = (patches(raw_shown, at, "edge") - base[:, None]) @ profiles.T * sign[:, None]
    showing = own - (highest - (base * sign)[:, None]) * profiles.sum(axis=1)
    showing /= sd[:, None] * scale.deviations[at.depth]
    scores = np.maximum(scores, 0)
    totals = scores + np.clip(showing, 0, SHOWN_PER_LOST * scores)
    best = np.argmax(totals**2 / 2 - PEN * log_tests, axis=1)
    rows = np.arange(len(best))
    score, height, total = scores[rows, best], heights[rows, best], totals[rows, best]
    normal = evidence.normal_score(total, np.maximum(skew * sign, 0) * scale.skews[at.depth, best])
    pixels = prod(lost.shape[1:])
    rarity = evidence.surprise(normal) - log_tests[best] - np.log(pixels)
    nf = len(shapes.tests)
    allowed = rate * 1e-6 * pixels * scale.zoom**2 / nf / len(scale.depths) * np.where(sign > 0, 1, DARK)
    group = ((at.tile * nf + shapes.family[best]) * 2 + (sign > 0))
    belief = evidence.beliefs(rarity, group, allowed)
    keep = belief > MIN_BELIEF
    if not keep.any():
        return None, strongest
    at, best, height, belief = at.take(keep), best[keep], height[keep], belief[keep]
    np.maximum.at(strongest, at.tile, belief * score[keep])
    own = profiles[best]
    amount = (belief * height).astype("f4")
    found = scale.across_planes(painted(by_depth.shape, at, own * amount[:, None]))
    joint = np.einsum("kp,kp->k", patches(scale.through_planes(found), at), own)
    amount *= 1 / np.maximum(joint / height, 1)
    STATS.append((scale.zoom, len(sign), len(amount), belief.sum()))
    return scale.across_planes(painted(by_depth.shape, at, own * amount[:, None])), strongest

PEN = 1.0
STATS = []


def pursue(lost, image, deviation, skewness, scale, rate):
    lost = scale.shrink(lost)
    total = np.zeros_like(lost)
    image = scale.shrink(image)
    tiles = np.arange(len(lost))
    for k in range(MOST_PASSES):
        own = slice(None) if len(tiles) == len(lost) else tiles
        shown = image[own] if not k else image[own] + total[own] * scale.shrink(deviation[own]) / scale.zoom
        shown = scale.through_planes(shown)
        found, strongest = one_pass(lost[own] - total[own], shown, deviation[own], lambda f: skewness((tiles[f[0]], *f[1:])), scale, rate)
        if found is None:
            break
        total[own] += found
        tiles = tiles[strongest > AGAIN]
        if not len(tiles):
            break
    return scale.enlarge(total)
