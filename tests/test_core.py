"""The core runs on arrays where no GIS library, Grain, TFDS or cloud client can be imported."""

import subprocess
import sys
from pathlib import Path

import numpy as np

START = """
import os, sys
from experiments.gpu.workers import hide_other_packages
hide_other_packages()
os.chdir(sys.argv[1])
import numpy as np
import hsijax
cube, truth, train = np.load("fields.npz").values()
"""
WORK = """
model = hsijax.fit(cube, train)
hsijax.save(model, "model")
print(np.mean(hsijax.predict(hsijax.load("model"), cube).classes == truth))

ridge = {"classifier": "kernel_ridge"}
both = hsijax.fit([cube, cube[::-1]], [train, train[::-1]], ridge, estimate=False)
print(np.mean(hsijax.predict(both, cube).classes == truth))
print(hsijax.sweep(cube, truth, [ridge], trials=2, per_class=10, output="sweep").rows[0]["oa"])

small = {"sizes": [3], "filters": 8, "components": 4, "patch": 16, "batch_size": 8}
hsijax.pretrain("mica", [cube, cube[::-1]], "weights", steps=4, settings=small)
learned = {"views": {"bands": ["standardize"], "learned": [{"kind": "mica", "weights": "weights"}]}}
model = hsijax.fit(cube, train, ridge | learned, estimate=False)
print(np.mean(hsijax.predict(model, cube).classes == truth))

top = "cli", "labelling", "assessment", "report", "io", "datasets"
assert not [name for name in top if f"hsijax.{name}" in sys.modules]
"""
REFUSALS = """
import xarray
turned = xarray.DataArray(cube.transpose(2, 0, 1), dims=("band", "y", "x"))
assert np.array_equal(hsijax.Scene.from_array(turned).read(), cube)
placed = turned.assign_coords(y=range(40), x=range(30))
for call in (
    lambda: hsijax.fit(["cube.tif"], [train]),
    lambda: hsijax.fit(cube, {"type": "FeatureCollection", "features": []}),
    lambda: hsijax.fit(placed, train),
    lambda: hsijax.sweep("indian-pines"),
    lambda: hsijax.pretrain("mcae", [cube], "run", settings={"patch": 16}, corpus_only=True),
):
    try:
        call()
    except hsijax.InputError as error:
        print(str(error).splitlines()[-1])
assert not os.path.exists("run")
"""


def printed_by(program, fields, folder):
    np.savez(folder / "fields.npz", *fields)
    command = [sys.executable, "-c", START + program, folder]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def test_it_fits_saves_maps_sweeps_and_pretrains(fields, tmp_path):
    accuracies = list(map(float, printed_by(WORK, fields, tmp_path)))
    assert len(accuracies) == 4 and min(accuracies) > 0.85
    assert "<svg" in (tmp_path / "sweep/report.html").read_text()
    assert {"loss.png", "tensorboard"} < {path.name for path in (tmp_path / "weights").iterdir()}


def test_what_needs_another_package_is_refused_with_its_name(fields, tmp_path):
    lines = printed_by(REFUSALS, fields, tmp_path)
    packages = "rasterio", "rasterio", "rasterio", "tensorly", "grain"
    assert all(name in line for name, line in zip(packages, lines, strict=True)), lines
