import re
from itertools import product
from types import ModuleType

import numpy as np
import pyogrio
import pytest
import shapely
from PIL import Image
from rasterio import Affine

import hsijax
from experiments.benchmarks.estimates import LIBTPU
from hsijax.datasets import scenes as catalogue_scenes
from tests.chips.folders import write_chips
from tests.grids import UTM
from tests.manual import running
from tests.support import make_fields, write_envi, write_geotiff

NAMES = np.array(["", "crop", "forest", "road", "water"], object)


@pytest.fixture
def desk(tmp_path, monkeypatch, bucket):
    """The files that the manual names, in the working folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path / "tfds"))
    monkeypatch.setenv("TPU_LIBRARY_PATH", str(LIBTPU))
    cube, truth, _ = make_fields(bands=32, ids=(1, 2, 3, 4))
    place = "map info = {UTM, 1, 1, 364000, 5810000, 30, 30, 33, North, WGS-84}"
    header = f"{place}\nwavelength = {{{', '.join(map(str, range(400, 2000, 50)))}}}"
    for folder in ("flights", "scans", "new-scans", "masks", "bench", "outlines"):
        (tmp_path / folder).mkdir()
    for k, name in enumerate(["flight", "next-flight", "flights/a", "flights/b"]):
        write_envi(tmp_path / name, cube + np.float32(0.01 * k), extra=header)
    for k, name in enumerate([*(f"scans/{n}" for n in "abcd"), "new-scans/e", "new-scans/f"]):
        write_envi(tmp_path / name, cube * np.float32(1 + 0.01 * k))
    for k, name in enumerate("abc"):
        write_geotiff(f"masks/{name}_labels.tif", truth * (np.arange(40) % 12 == 4 * k)[:, None])
    for k, (end, raw) in product(
        "12", {"": cube, "_dark": 0 * cube + 1, "_white": 0 * cube + 20}.items()
    ):
        write_envi(tmp_path / f"bench/leaf{k}{end}", raw + np.float32(k) / 10)
    Image.fromarray((truth * (np.arange(40) % 4 == 0)[:, None]).astype("u1")).save(
        "outlines/leaf1_labels.png"
    )
    means = np.column_stack(
        [range(400, 2000, 50), *(cube[truth == k].mean(0) for k in range(1, 5))]
    )
    np.savetxt("materials.csv", means, "%g", ",", header=",".join(["wavelength", *NAMES[1:]]))
    legend = re.findall(
        r"^\| (\w+ \|.*\|.*\|.*)\|$", (running.ROOT / "docs/tutorial.md").read_text(), re.M
    )
    (tmp_path / "legend.csv").write_text("\n".join(legend).replace("|", ","))
    write_geotiff("truth.tif", truth, **UTM)
    write_chips(tmp_path / "chips")
    finer = np.roll(truth.repeat(3, axis=0).repeat(3, axis=1), 1, axis=0)
    write_geotiff(
        "landcover.tif", finer, **UTM | {"transform": UTM["transform"] @ Affine.scale(1 / 3)}
    )
    rows, cols = np.mgrid[1:40:5, 1:30:5].reshape(2, -1)
    corners = (UTM["transform"] @ (cols + side, rows + side) for side in (0, 2))
    boxes = shapely.to_wkb(shapely.box(*next(corners), *next(corners)))
    for name in ("fields.gpkg", "next-fields.gpkg"):
        pyogrio.raw.write(
            name,
            boxes,
            [NAMES[truth[rows, cols]]],
            ["cover"],
            geometry_type="Polygon",
            crs=UTM["crs"],
        )


def cropped(scene, labels):
    cube, truth = (image[:40, :30] for image in (scene.read(), labels[0].to_array()))
    return hsijax.Scene.from_array(cube), [hsijax.Labels.from_array(truth)]


@pytest.mark.slow
@pytest.mark.usefixtures("desk")
@pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")
@pytest.mark.parametrize(
    "page", [*filter(running.snippets, running.PAGES)], ids=lambda page: page.stem
)
def test_every_snippet_of_a_page_runs_in_order(page, monkeypatch):
    whole = catalogue_scenes._from_tensorly()
    module, first = ModuleType("snippet"), running.snippets(running.ROOT / "docs/plain-jax.md")[:1]
    for language, code in first * (page.stem == "README") + running.snippets(page):
        # A builder declares its shape, and the page's demo writes the cube to the shared cache.
        scene = whole if "tfds" in code or "demo --label" in code else cropped(*whole)
        monkeypatch.setattr(catalogue_scenes, "_from_tensorly", lambda scene=scene: scene)
        assert language in ("sh", "python", "toml")
        if language == "python":
            running.run_python(code, module, monkeypatch)
        else:
            (running.run_shell if language == "sh" else running.read_toml)(code)
