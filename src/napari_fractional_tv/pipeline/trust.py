"""The functions by which scripts learn how far to trust a result."""

import warnings
from typing import Any, Unpack

from ..inputs.settings import from_keywords
from ..support.regions import Array
from ..support.work import finish
from .assessing import Assessment, assess_work
from .keywords import Keywords, takes_settings
from .measuring import measure_work


@takes_settings
def assess(image: Any, **settings: Unpack[Keywords]) -> Assessment:
    """Estimate how far the result of `denoise` can be trusted, without a reference.

    Parameters
    ----------
    image
        The raw image, as for `denoise`.
    **settings
        The fields of `Settings`.

    Returns
    -------
    Assessment
        The ``error`` that is expected at each pixel, the features that are ``supported`` by the
        raw data alone, and each channel's ``noise_reduction`` and ``detection_limit``.

    See Also
    --------
    measure : Means over labelled regions, with their standard errors.

    Notes
    -----
    The error comes from a second run, on the image with a little more noise. The figures come from
    a sample, in which spots are planted. All rest on the noise model.

    Examples
    --------
    A spot that is real, on an even background:

    >>> import napari_fractional_tv as ftv
    >>> import numpy as np
    >>> y, x = np.mgrid[-48:48, -48:48]
    >>> noisy = ftv.add_noise(100 + 60 * np.exp(-(y**2 + x**2) / 4), sigma=10, seed=0)
    >>> assessment = ftv.assess(noisy)
    >>> bool(assessment.supported[48, 48]), bool(assessment.supported[20, 20])
    (True, False)
    >>> assessment.noise_reduction > 3 and assessment.detection_limit < 60
    True
    >>> bool(assessment.error.mean() < 10 / 3)
    True
    """
    return finish(assess_work(image, from_keywords(settings)))


@takes_settings
def measure(image: Any, labels: Any, **settings: Unpack[Keywords]) -> dict[str, Array]:
    """Measure the mean of each labelled region, and how well the raw data determine it.

    Parameters
    ----------
    image
        The raw image, as for `denoise`. A lazy one is read a block at a time.
    labels
        Whole numbers, with 0 for the background; a mask is one region. They have the image's
        shape, or lack its axes for channels, time or depth and then serve all along those.
    **settings
        The fields of `Settings`.

    Returns
    -------
    dict
        NumPy columns, as ``pandas.DataFrame`` takes them. There is a row for each label, channel
        and frame, sorted in that order. Pixels without data are left out.

        ``label``, ``channel``, ``frame``
            Which row it is. If the labels of one plane serve a stack, ``plane`` is there too.
        ``area``
            The number of pixels.
        ``raw_mean``, ``standard_error``
            The mean of the raw pixels, and the deviation that noise gives to that mean. This
            allows for noise that is correlated or uneven.
        ``denoised_mean``
            The mean of the result of `denoise`.
        ``background_mean``
            The raw mean of the surroundings: the unlabelled pixels that lie over 2 and up to 6
            pixels away in the plane, and nearer to this region than to any other. NaN if none do.
        ``contrast``
            How far ``raw_mean`` lies above that, in standard errors of the difference.
        ``saturated_share``
            The share of the pixels at which the detector was saturated.

    Warns
    -----
    UserWarning
        For each of the notes that `solve` would give.

    Notes
    -----
    A region that was chosen because it looks bright in this image owes some of its brightness to
    the noise. Its mean and its contrast are then too high, and the standard error does not show
    that. Nor does it cover hot pixels and stripes, which the raw mean includes.

    Examples
    --------
    >>> import napari_fractional_tv as ftv
    >>> import numpy as np
    >>> labels = np.zeros((96, 96), int)
    >>> labels[20:30, 20:30], labels[60:70, 60:70] = 1, 2
    >>> noisy = ftv.add_noise(100 + 20 * (labels == 1), sigma=10, seed=0)
    >>> table = ftv.measure(noisy, labels)
    >>> table["label"], table["standard_error"].round()
    (array([1, 2]), array([1., 1.]))
    >>> table["contrast"] > 5
    array([ True, False])
    """
    table, plan = finish(measure_work(image, labels, from_keywords(settings)))
    for note in plan.notes:
        warnings.warn(note, stacklevel=2)
    return table
