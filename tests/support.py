"""Miniature scenes and files. Only the functions that write or read them need a GIS library."""

import signal
import sys
from contextlib import contextmanager
from typing import NamedTuple
from unittest import mock

import jax
import numpy as np
from typer.testing import CliRunner

from hsijax.cli import app

ENVI_TYPES = {"u1": 1, "i2": 2, "i4": 3, "f4": 4, "f8": 5, "u2": 12, "u4": 13, "i8": 14, "u8": 15}

#: The SS-MLP and the CRF, small enough for a test.
QUICK = {
    "classifier": {"kind": "ss_mlp", "hidden": [16], "epochs": 40, "learning_rate": 0.01},
    "smoother": {"kind": "crf", "weight": {"choose": [0.001, 5]}, "sigma": 1.0, "iterations": 5},
}
QUICK_FLAGS = [
    *("--recipe", "ss-mlp-crf"),
    *(
        word
        for role, table in QUICK.items()
        for key, value in table.items()
        for word in ("--set", f"{role}.{key}={value}".replace("'choose':", "choose ="))
    ),
]


class Fields(NamedTuple):
    cube: np.ndarray
    truth: np.ndarray
    train: np.ndarray

    @property
    def test(self):
        return np.where(self.train == 0, self.truth, 0)


def make_fields(rows=40, cols=30, bands=12, ids=(1, 10, 11, 300), noise=0.9, each=10, seed=0):
    """An oblong scene of square fields with noisy spectra, and a few labels of each class."""
    rng = np.random.default_rng(seed)
    down, across = np.indices((rows, cols))
    index = (down // 10 + 2 * (across // 15)) % len(ids)
    cube = (
        10
        + rng.normal(size=(len(ids), bands))[index]
        + noise * rng.normal(size=(rows, cols, bands))
    )
    truth = np.array(ids)[index]
    train = np.zeros_like(truth)
    for class_id in ids:
        train.flat[rng.permutation(np.flatnonzero(truth == class_id))[:each]] = class_id
    return Fields(cube.astype(np.float32), truth, train)


def make_mixed(rows=40, cols=30, bands=12):
    """Mixtures of three materials. The labels have a band for each, and for an absent one."""
    rng = np.random.default_rng(0)
    shares = rng.dirichlet([0.4] * 3, size=(rows, cols))
    cube = 10 + shares @ rng.normal(size=(3, bands)) + 0.02 * rng.normal(size=(rows, cols, bands))
    truth = np.dstack([shares >= 0.2, np.zeros((rows, cols))]).astype(np.uint8)
    return Fields(np.float32(cube), truth, truth * (rng.random((rows, cols, 1)) < 0.1))


def write_geotiff(path, array, **profile):
    import rasterio

    array = np.atleast_3d(array)
    array = array.astype(np.int32) if array.dtype == np.int64 else array
    rows, cols, bands = array.shape
    profile = {"driver": "GTiff", **profile}
    with rasterio.open(
        path, "w", height=rows, width=cols, count=bands, dtype=array.dtype, **profile
    ) as file:
        file.write(np.moveaxis(array, 2, 0))
    return path


def write_envi(path, cube, *, interleave="bsq", order=0, offset=0, extra="", suffix=".img"):
    """Returns the header's path."""
    cube = np.atleast_3d(cube)
    code = cube.dtype.str[1:]
    stored = cube.transpose({"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}[interleave])
    path.with_suffix(suffix).write_bytes(
        b"x" * offset + stored.astype("<>"[order] + code).tobytes()
    )
    path.with_suffix(".hdr").write_text(
        f"ENVI\nsamples = {cube.shape[1]}\nlines = {cube.shape[0]}\nbands = {cube.shape[2]}\n"
        f"header offset = {offset}\nfile type = ENVI Standard\ndata type = {ENVI_TYPES[code]}\n"
        f"interleave = {interleave}\nbyte order = {order}\n{extra}\n"
    )
    return path.with_suffix(".hdr")


def read_band(path):
    import rasterio

    with rasterio.open(path) as file:
        return file.read(1)


@contextmanager
def _settings_restored():
    """A command sets up its whole process, and later tests must meet the library's defaults."""
    settings, on_sigterm = dict(jax.config.values), signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        for name, value in jax.config.values.items():
            if value != settings.get(name, value):
                jax.config.update(name, settings[name])
        if signal.getsignal(signal.SIGTERM) != on_sigterm:
            signal.signal(signal.SIGTERM, on_sigterm)


def run(*arguments, status=0):
    """Run a command in this process, and check its exit status."""
    words = [str(argument) for argument in arguments]
    with mock.patch.object(sys, "argv", ["hsijax", *words]), _settings_restored():
        result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result


def swath_degrees(rows, cols, east=20, north=50):
    """A scanner's longitudes and latitudes: askew, and with pixels that grow toward its edges."""
    from rasterio import warp

    along, look = np.meshgrid(np.linspace(0.2, -0.2, rows), np.linspace(-1, 1, cols), indexing="ij")
    across = 0.15 * np.tan(look)
    xs, ys = 111e3 * (across + 0.2 * along), 111e3 * (along - 0.2 * across)
    plane = f"+proj=aeqd +lon_0={east} +lat_0={north} +datum=WGS84"
    lon, lat = np.reshape(
        warp.transform(plane, "EPSG:4326", xs.ravel(), ys.ravel()), (2, rows, cols)
    )
    return lon % 360 if east > 180 else lon, lat


def write_swath(path, cube, lon, lat):
    import h5py

    with h5py.File(path, "w") as file:
        file.update({"radiance": cube, "navigation/longitude": lon, "navigation/latitude": lat})
    return path
