"""The steps of the recipe `auto` in NumPy and SciPy, as the peer of its benchmark.

It is written to be fast: float32, BLAS on all cores, the scene's kernels computed once for all
folds, and each walk solved by one sparse factorisation.
"""

import numpy as np
from scipy import linalg, ndimage, optimize, sparse, special
from scipy.sparse.linalg import splu
from scipy.stats import gmean


def classify(
    cube: np.ndarray, rows: np.ndarray, cols: np.ndarray, classes: np.ndarray, folds: np.ndarray
) -> np.ndarray:
    views, guide = _views(cube.astype(np.float32))
    at, targets = rows * cube.shape[1] + cols, np.eye(classes.max() + 1, dtype=np.float32)[classes]
    kernels = [_kernel(view, at) for view in views]
    laplacian = _laplacian(guide)

    def plain(trained: np.ndarray) -> np.ndarray:
        return _ridge(kernels, views[0].reshape(-1, views[0].shape[-1]), at, targets, trained)

    def walked(probabilities: np.ndarray, trained: np.ndarray) -> np.ndarray:
        pull, ends = np.full(len(probabilities), 0.001), probabilities.astype(float)
        counts = targets[trained].sum(axis=0)
        pull[at[trained]], ends[at[trained]] = (
            10,
            targets[trained] * np.sqrt(gmean(counts) / counts),
        )
        system = (laplacian + sparse.diags(pull)).tocsc()
        factors = splu(
            system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        return np.maximum(factors.solve(pull[:, None] * ends), 0) + 1e-3

    held = np.zeros((2, *targets.shape))
    for fold in np.unique(folds):
        probabilities = plain(folds != fold)
        for index, candidate in enumerate((probabilities, walked(probabilities, folds != fold))):
            held[index, folds == fold] = candidate[at[folds == fold]]
    balance = targets @ (1 / targets.sum(axis=0))
    errors = [
        min(
            np.square(special.softmax(np.log(p) / t, axis=1) - targets).sum(axis=1) @ balance
            for t in np.geomspace(0.01, 100, 31)
        )
        for p in held
    ]
    everything = np.ones(len(at), bool)
    final = (
        plain(everything)
        if errors[0] <= 1.05 * errors[1]
        else walked(plain(everything), everything)
    )
    return final.argmax(axis=1).reshape(cube.shape[:2])


def _views(cube: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    lengths = np.linalg.norm(cube, axis=-1, keepdims=True)
    spectra, shapes = _unshaded(cube), cube / lengths
    level = np.log(lengths + 0.01 * lengths.mean())
    brightness = (level - level.mean()) / np.sqrt(level.var() + 0.2**2)
    shape, mnf = _standard(shapes), np.dstack([brightness, _mnf(shapes)])
    ones = np.ones((*cube.shape[:2], 1), np.float32)
    blurs = [
        np.divide(*(ndimage.gaussian_filter(x, (s, s, 0), mode="constant") for x in (mnf, ones)))
        for s in (1, 3)
    ]
    guide = _filter(mnf[..., :8], mnf[..., :8], 3, 3, 1)
    views = [_pca(spectra), _pca(shape), mnf, np.dstack(blurs)]
    return [*views, _filter(mnf, mnf[..., :8], 10, 4, 1), _filter(mnf, guide, 30, 15, 0.5)], guide


def _standard(image: np.ndarray) -> np.ndarray:
    image = image - image.mean(axis=(0, 1))
    return image / np.sqrt(np.square(image).mean(axis=(0, 1)))


def _unshaded(cube: np.ndarray) -> np.ndarray:
    image, brighter = _standard(cube), cube.mean(axis=(0, 1)) / cube.std(axis=(0, 1))
    along = brighter / np.linalg.norm(brighter)
    own = _project(image, along[:, None])
    kept = 1 / np.sqrt(1 + np.square(0.2 * brighter).sum() / (len(along) - own.var()))
    return image - (1 - kept) * own * along


def _moment(image: np.ndarray) -> np.ndarray:
    pixels = image.reshape(-1, image.shape[-1])
    return pixels.T @ pixels / len(pixels)


def _project(image: np.ndarray, axes: np.ndarray) -> np.ndarray:
    return (image.reshape(-1, image.shape[-1]) @ axes.astype(np.float32)).reshape(
        *image.shape[:2], -1
    )


def _pca(image: np.ndarray) -> np.ndarray:
    return _project(image, linalg.eigh(_moment(image))[1][:, -40:])


def _mnf(shapes: np.ndarray) -> np.ndarray:
    image, mean = _standard(shapes), shapes.mean(axis=(0, 1), dtype=float)
    tilt, flat = np.linspace(-1, 1, len(mean)), np.full_like(mean, np.abs(mean).mean())
    hazes = 0.05 * np.stack([mean * tilt, flat, flat * tilt])
    hazes = (hazes - np.outer(hazes @ mean, mean) / (mean @ mean)) / shapes.std(axis=(0, 1))
    noise = sum(_moment(np.diff(image, axis=axis)) for axis in (0, 1)) / 4
    noise = noise + 1e-5 * np.eye(len(mean)) + hazes.T @ hazes
    variances, axes = linalg.eigh(_moment(image).astype(float), noise)
    axes = axes[:, :-24:-1] / np.sqrt(variances[:-24:-1])
    return _project(image, axes / np.sqrt(1 + np.square(hazes @ axes).sum(axis=0)))


def _steps(guide: np.ndarray) -> list[np.ndarray]:
    steps = [np.square(np.diff(guide, axis=axis)).mean(axis=-1) for axis in (0, 1)]
    typical = np.exp(np.mean(np.log(np.concatenate([step[step > 0] for step in steps]))))
    return [step / typical for step in steps]


def _filter(
    image: np.ndarray, guide: np.ndarray, sigma: float, steps: float, power: float
) -> np.ndarray:
    down, across = (1 + sigma / steps * step**power for step in _steps(guide))
    for halvings in range(3):
        reach = sigma * (3 / 63) ** 0.5 * 2 ** (2 - halvings)
        for distances in (down, across.T):
            image, keep = image.copy(), np.exp(-(2**0.5) / reach * distances)[..., None]
            for k in range(1, len(image)):
                image[k] += keep[k - 1] * (image[k - 1] - image[k])
            for k in range(len(image) - 2, -1, -1):
                image[k] += keep[k] * (image[k + 1] - image[k])
            image = image.swapaxes(0, 1)
    return image


def _kernel(view: np.ndarray, at: np.ndarray) -> np.ndarray:
    pixels = view.reshape(-1, view.shape[-1])
    pixels = (pixels - pixels.mean(axis=0)) / np.sqrt(pixels.var(axis=0).sum())
    lengths, distances = np.square(pixels).sum(axis=1), pixels @ (-2 * pixels[at].T)
    distances += lengths[:, None]
    distances += lengths[at]
    np.sqrt(np.maximum(distances, 0, out=distances), out=distances)
    return (1 + distances) * np.exp(-distances)


def _ridge(
    kernels: list[np.ndarray],
    spectra: np.ndarray,
    at: np.ndarray,
    targets: np.ndarray,
    trained: np.ndarray,
) -> np.ndarray:
    """For scattered labels, each of which is left out alone."""
    coefficients, left_out = np.zeros((len(kernels), *targets.shape), np.float32), []
    known = targets[trained]
    counts = known.sum(axis=0)
    ridges = np.diag(0.1 * known @ (counts / gmean(counts)))
    for own, kernel in zip(coefficients, kernels, strict=True):
        inverse = np.linalg.inv(kernel[at[trained]][:, trained] + ridges.astype(np.float32))
        own[trained] = inverse @ known
        left_out.append(known - own[trained] / np.diag(inverse)[:, None])
    scale = np.sqrt(known @ (counts.mean() / counts))[:, None]
    system = np.vstack([(left_out * scale).reshape(len(kernels), -1).T, np.eye(len(kernels))])
    shares = optimize.nnls(system, np.append(known * scale, np.zeros(len(kernels))))[0]
    shares[shares < 0.02 * shares.max()] = 0
    shares = (shares / shares.sum()).astype(np.float32)
    parts = zip(shares, kernels, coefficients, strict=True)
    logits = 6 * np.sum([kernel @ (share * own) for share, kernel, own in parts], axis=0)
    logits += 3 / np.maximum(counts, 2) + _vote(spectra, spectra[at[trained]], known)
    shift = np.zeros(targets.shape[1], np.float32)
    for _ in range(10):
        mapped = special.softmax(logits[::10] + shift, axis=1).mean(axis=0)
        shift = np.log(np.maximum(mapped * len(shift), 1 / 3))
    held = 6 * np.tensordot(shares, left_out, 1)
    factor = max(
        np.geomspace(1, 4, 16).tolist(),
        key=lambda f: np.sum(known / counts * special.log_softmax(f * held, axis=1)),
    )
    return special.softmax(logits + 0.6 / factor**2 * shift, axis=1)


def _vote(pixels: np.ndarray, points: np.ndarray, known: np.ndarray) -> np.ndarray:
    means = known.T @ points / known.sum(axis=0)[:, None]
    residuals, freedom = points - known @ means, len(points) - len(means)
    deviations = np.sqrt(np.square(residuals).sum(axis=0) / freedom)
    shrunk = residuals.T @ residuals + 60 * np.diag(deviations * gmean(deviations))
    centred = means - means.mean(axis=0)
    slopes = np.linalg.solve(shrunk / (freedom + 60), centred.T).astype(np.float32)
    lengths = (centred.T * slopes).sum(axis=0)
    scores = (pixels - means.mean(axis=0)) @ slopes - lengths / 2
    distance = np.sqrt(2 * lengths.sum() / (len(means) - 1))
    return np.maximum(special.log_softmax(1.5 * scores / distance, axis=1), -4) / 2


def _laplacian(guide: np.ndarray) -> sparse.csr_array:
    index = np.arange(guide.shape[0] * guide.shape[1]).reshape(guide.shape[:2])
    weights = np.concatenate(
        [(1 / (1 + (step / 0.3) ** 2) + 0.003).ravel() for step in _steps(guide)]
    )
    ends = np.append(index[:-1], index[:, :-1]), np.append(index[1:], index[:, 1:])
    links = sparse.csr_array((weights.astype(float), ends), shape=(index.size,) * 2)
    links += links.T
    return sparse.diags(links.sum(axis=1)) - links
