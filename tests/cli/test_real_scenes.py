import json

import numpy as np
import pytest
import rasterio

import hsijax
from tests.cli.plain import PLAIN
from tests.support import read_band, run


def test_the_demo_maps_indian_pines(tmp_path):
    run("demo", "-o", tmp_path)
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["test"]["pixels"] == 10_249 - 234
    assert report["test"]["oa"] > 0.9


@pytest.mark.slow
def test_salinas_a_keeps_its_ids(data, tmp_path):
    folder = data / "labelled" / "salinas_a"
    truth = hsijax.read_labels(folder / "SalinasA_gt.mat")
    np.save(tmp_path / "train.npy", hsijax.splits.per_class(truth, 15).train.to_array())
    run(
        "classify",
        folder / "SalinasA_corrected.mat",
        "--labels",
        tmp_path / "train.npy",
        "-o",
        tmp_path,
    )
    classes = read_band(tmp_path / "map.tif")
    assert np.unique(classes).tolist() == [1, 10, 11, 12, 13, 14]
    assert np.mean(classes[truth.rows, truth.cols] == truth.ids) > 0.95


@pytest.mark.slow
def test_an_enmap_tile_keeps_its_georeferencing(data, tmp_path):
    cube, labels = (
        data / "labelled" / "enmap_potsdam" / kind / "enmap_potsdam_tile_96_0.tif"
        for kind in ("images", "labels")
    )
    run("classify", cube, "--labels", labels, "-o", tmp_path, *PLAIN)
    assert json.loads((tmp_path / "report.json").read_text())["scene"]["bands_used"] == 218
    with rasterio.open(cube) as source, rasterio.open(tmp_path / "map.tif") as mapped:
        assert (mapped.crs, mapped.transform) == (source.crs, source.transform)
        assert mapped.read(1).all()
