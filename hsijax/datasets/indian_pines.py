"""Indian Pines, from the files in tensorly's wheel.

AVIRIS, 1992. Baumgardner, Biehl and Landgrebe, Purdue University Research Repository,
doi:10.4231/R7RX991C, CC BY 3.0.
"""

import ast
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from hsijax.errors import InputError
from hsijax.io.wavelengths import widths_from_spacing
from hsijax.scene import Labels, Scene

CLASSES = (
    "alfalfa",
    "corn no-till",
    "corn min-till",
    "corn",
    "grass-pasture",
    "grass-trees",
    "mowed grass-pasture",
    "windrowed hay",
    "oats",
    "soybean no-till",
    "soybean min-till",
    "soybean clean",
    "wheat",
    "woods",
    "buildings-grass-trees-drives",
    "stone-steel towers",
)


def indian_pines() -> tuple[Scene, Labels]:
    """The corrected cube, 145 x 145 x 200, and its 10,249 labels. Needs no network."""
    spec = find_spec("tensorly")  # found, not imported: only its files are needed
    if spec is None or spec.origin is None:
        raise InputError("Indian Pines comes with the tensorly package. Run: pip install tensorly")
    folder = Path(spec.origin).parent / "datasets"
    wavelengths = _wavelengths(folder / "data_imports.py")
    scene = Scene.from_array(
        np.load(folder / "data" / "Indian_pines_corrected.npy"),
        name="Indian Pines",
        wavelengths=wavelengths,
        widths=widths_from_spacing(wavelengths),
    )
    truth = np.load(folder / "data" / "Indian_pines_gt.npy")
    names = dict(enumerate(CLASSES, start=1))
    return scene, Labels.from_array(truth, name="the Indian Pines labels", names=names)


def _wavelengths(source: Path) -> np.ndarray:
    """tensorly has them only as a list in its source."""
    nodes = ast.walk(ast.parse(source.read_bytes()))
    lists = (
        n.value
        for n in nodes
        if isinstance(n, ast.Assign) and ast.unparse(n.targets[0]) == "wavelengths"
    )
    return np.array(ast.literal_eval(next(lists)))
