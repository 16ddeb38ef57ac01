"""The paper's three rival models, on one plane whose noise has a standard deviation near 1."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft, optimize
from skimage.restoration import denoise_tv_chambolle

from ..engine.derivative import magnitude
from ..support.regions import Array
from ..support.work import T, Work
from ..tiling.threads import single_threaded_blas

#: ADMM converges for any over-relaxation below 2, and soonest near that.
_RELAXATION = 1.8


@dataclass(frozen=True)
class Restored:
    """A baseline's result."""

    image: Array
    iterations: int
    #: By iteration: the RMS step over the RMS removed, as in `Result.history`.
    history: Array


def _step(u: Array, previous: Array, z: Array) -> float:
    return float(np.linalg.norm(u - previous) / (np.linalg.norm(u - z) + 1e-30))


def _interruptibly(call: Callable[[Callable[[], None]], T]) -> Work[T]:
    """Run a library's loop in a thread. It must call the checkpoint that it is given."""
    cancelled = threading.Event()

    def checkpoint() -> None:
        if cancelled.is_set():
            raise CancelledError

    with single_threaded_blas(), ThreadPoolExecutor(1) as pool:
        future = pool.submit(call, checkpoint)
        try:
            while not wait([future], 0.05).done:
                yield 0.0
        finally:
            cancelled.set()
        return future.result()


def tv(z: Array, weight: float, max_iter: int = 20_000) -> Work[Restored]:
    """Minimise ``|u - z|^2 / 2 + weight sum |grad u|`` with scikit-image, to convergence."""

    def call(checkpoint: Callable[[], None]) -> Restored:
        iterations = 1

        class Tolerance(float):
            """scikit-image has no callback, but it multiplies `eps` once in each iteration."""

            def __mul__(self, other: Any) -> float:
                nonlocal iterations
                iterations += 1
                checkpoint()
                # Its energy is not monotone, and a turning point passes for convergence.
                return float(self) * other * (iterations > 1000 * weight)

        image = denoise_tv_chambolle(z.astype(np.float64), weight, Tolerance(1e-7), max_iter)
        return Restored(image, iterations, np.zeros(0))

    return _interruptibly(call)


def tv_history(z: Array, weight: float, iterations: int) -> Work[Array]:
    """Return TV's steps, NaN between a few: each one costs two runs that are cut short."""
    history = np.full(iterations, np.nan)
    for k in (2 * 4**power for power in range(8)):
        if k < iterations / 2:
            before, after = (yield from tv(z, weight, k)), (yield from tv(z, weight, k + 1))
            history[k - 1] = _step(after.image, before.image, z)
    return history


def _forward(u: Array, axis: int) -> Array:
    """Forward differences, with 0 in the last place."""
    out = np.zeros_like(u)
    lines, differences = u.swapaxes(0, axis), out.swapaxes(0, axis)
    np.subtract(lines[1:], lines[:-1], out=differences[:-1])
    return out


def _backward(p: Array, axis: int) -> Array:
    """Minus the adjoint of `_forward`."""
    out = p.copy()
    lines, differences = p.swapaxes(0, axis), out.swapaxes(0, axis)
    differences[-1] = 0
    differences[1:] -= lines[:-1]
    return out


def _laplacian_spectrum(shape: tuple[int, ...]) -> Array:
    """Return the eigenvalues of minus the Laplacian, for the cosine transform."""
    along_y, along_x = (4 * np.sin(np.pi * np.arange(n) / (2 * n)) ** 2 for n in shape)
    return np.add.outer(along_y, along_x)


def tv_by_admm(z: Array, weight: float, iterations: int = 60) -> Work[Restored]:
    """Find the same minimiser as `tv`, by ADMM. It is much faster, and so is used for tuning."""
    laplacian = _laplacian_spectrum(z.shape).astype(z.dtype)
    split, dual = np.zeros((2, 2, *z.shape), z.dtype)
    # A small penalty settles the large structures, and a large one then flattens the plateaus.
    penalties = np.geomspace(1, 100 * max(weight, 0.3), iterations).tolist()
    u, last_penalty, history = z, penalties[0], []
    for k, penalty in enumerate(penalties):
        dual *= last_penalty / penalty
        last_penalty, previous = penalty, u
        target = split - dual
        right_side = z - penalty * (_backward(target[0], 0) + _backward(target[1], 1))
        u = fft.idctn(fft.dctn(right_side) / (1 + penalty * laplacian))
        gradient = np.stack([_forward(u, 0), _forward(u, 1)])
        relaxed = _RELAXATION * gradient + (1 - _RELAXATION) * split + dual
        dual = relaxed * np.minimum(1, weight / penalty / (magnitude(relaxed) + 1e-20))
        split = relaxed - dual
        history.append(_step(u, previous, z))
        yield k / iterations
    return Restored(u, iterations, np.array(history))


def _interior(z: Array) -> Array:
    """Return where second derivatives count: along Y, along X, and mixed.

    Across the border they do not, or they would flatten every slope there.
    """
    mask = np.ones((3, *z.shape), z.dtype)
    mask[0, [0, -1]] = mask[1, :, [0, -1]] = 0
    return mask


def tgv(z: Array, weight: float, ratio: float = 2.0, iterations: int = 80) -> Work[Restored]:
    """Second-order total generalized variation (Bredies, Kunisch and Pock), by ADMM.

    It minimises ``|u - z|^2 / 2 + weight sum |grad u - w| + ratio weight sum |E w|``, where E
    is the symmetrised gradient. With w on the pixels' edges, cosine and sine transforms split
    the linear step into one 3 x 3 system per frequency.
    """
    root = 2**0.5
    sy, sx = np.meshgrid(
        *(2 * np.sin(np.pi * np.arange(n) / (2 * n)) for n in z.shape), indexing="ij"
    )
    sy, sx = sy.astype(z.dtype), sx.astype(z.dtype)

    def transform(x: Array, edges: int, inverse: bool = False) -> Array:
        """Sines along the axis on whose edges x lives, cosines along the other."""
        x = np.moveaxis(x, edges, 0)
        out = np.zeros_like(x)
        source, target = (np.s_[1:], np.s_[:-1]) if inverse else (np.s_[:-1], np.s_[1:])
        cosines = fft.idct if inverse else fft.dct
        out[target] = cosines(fft.dst(x[source], 1, axis=0, norm="ortho"), norm="ortho")
        return np.moveaxis(out, 0, edges)

    thresholds, masks = (weight, ratio * weight), (1, _interior(z))
    d, b = ([np.zeros((k, *z.shape), z.dtype) for k in (2, 3)] for _ in range(2))
    u, history = z, []
    ramp = np.geomspace(0.3, 20 * max(weight, 0.3), max(2, min(iterations, 200) * 3 // 4)).tolist()
    mu = ramp[0]
    for k in range(iterations):
        last_mu, mu = mu, ramp[min(k, len(ramp) - 1)]
        nu = mu * 4 * ratio**1.5
        b = [part * (last_mu / mu) for part in b]
        (py, px), (qy, qx, qs) = d[0] - b[0], d[1] - b[1]
        ru = fft.dctn(z - mu * (_backward(py, 0) + _backward(px, 1)), norm="ortho")
        ry = transform(-mu * py - nu * (_forward(qy, 0) + _backward(qs, 1) / root), 0)
        rx = transform(-mu * px - nu * (_forward(qx, 1) + _backward(qs, 0) / root), 1)
        # Eliminate u, and solve the 2 x 2 system that is left for w.
        uu = 1 + mu * (sy**2 + sx**2)
        yy = mu + nu * (sy**2 + sx**2 / 2) - (mu * sy) ** 2 / uu
        xx = mu + nu * (sx**2 + sy**2 / 2) - (mu * sx) ** 2 / uu
        yx = sy * sx * (nu / 2 - mu**2 / uu)
        ry, rx = ry - mu * sy * ru / uu, rx - mu * sx * ru / uu
        cy, cx = (xx * ry - yx * rx) / (yy * xx - yx**2), (yy * rx - yx * ry) / (yy * xx - yx**2)
        previous, u = u, fft.idctn((ru - mu * (sy * cy + sx * cx)) / uu, norm="ortho")
        wy, wx = transform(cy, 0, inverse=True), transform(cx, 1, inverse=True)
        fields = (
            np.stack([_forward(u, 0) - wy, _forward(u, 1) - wx]),
            np.stack(
                [_backward(wy, 0), _backward(wx, 1), (_forward(wy, 1) + _forward(wx, 0)) / root]
            ),
        )
        for j, (field, threshold, penalty) in enumerate(
            zip(fields, thresholds, (mu, nu), strict=True)
        ):
            v = _RELAXATION * field + (1 - _RELAXATION) * d[j] + b[j]
            counted = v * masks[j]
            b[j] = counted * np.minimum(1, threshold / penalty / (magnitude(counted) + 1e-20))
            d[j] = v - b[j]
        history.append(_step(u, previous, z))
        yield k / iterations
    return Restored(u, iterations, np.array(history))


def curvature_energy(u: Array, z: Array, weight: float, slope: float) -> tuple[float, Array]:
    """Return the mean curvature model's energy and its gradient.

    The energy is ``|u - z|^2 / 2 + weight / 2 sum k^2``, with
    ``k = div(grad u / sqrt(1 + |grad u|^2 / slope^2))``: the mean curvature of the surface
    u / slope, in the units of u. Gradients well above `slope` count as edges.
    """
    gradient = np.stack([_forward(u, 0), _forward(u, 1)])
    length = np.sqrt(1 + (gradient**2).sum(axis=0) / slope**2)
    normal = gradient / length
    mask = _interior(u)
    curvature = mask[0] * _backward(normal[0], 0) + mask[1] * _backward(normal[1], 1)
    pull = np.stack([_forward(mask[0] * curvature, 0), _forward(mask[1] * curvature, 1)])
    flux = (pull - normal * (normal * pull).sum(axis=0) / slope**2) / length
    energy = (np.sum((u - z) ** 2) + weight * np.sum(curvature**2)) / 2
    return float(energy), u - z + weight * (_backward(flux[0], 0) + _backward(flux[1], 1))


def mean_curvature(
    z: Array, weight: float, slope: float = 1.0, iterations: int = 100
) -> Work[Restored]:
    """Descend `curvature_energy` by L-BFGS. It is not convex, so the minimum is a local one.

    The variables are cosine coefficients, scaled so that the energy is round for gentle slopes.
    """
    z = z.astype(np.float64)
    scale = (1 + weight * _laplacian_spectrum(z.shape) ** 2) ** -0.5

    def image(x: Array) -> Array:
        return fft.idctn(scale * x.reshape(z.shape), norm="ortho")

    def objective(x: Array) -> tuple[float, Array]:
        energy, gradient = curvature_energy(image(x), z, weight, slope)
        return energy, (scale * fft.dctn(gradient, norm="ortho")).ravel()

    def call(checkpoint: Callable[[], None]) -> Restored:
        u, history = z, list[float]()

        def after_step(x: Array) -> None:
            nonlocal u
            checkpoint()
            previous, u = u, image(x)
            history.append(_step(u, previous, z))

        start = (scale * fft.dctn(z, norm="ortho")).ravel()
        options = {"maxiter": iterations, "ftol": 1e-8, "maxcor": 5}
        found = optimize.minimize(
            objective, start, jac=True, method="L-BFGS-B", callback=after_step, options=options
        )
        return Restored(image(found.x), len(history), np.array(history))

    return _interruptibly(call)
