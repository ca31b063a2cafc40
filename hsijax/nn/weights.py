"""Pretrained weights on disk: ``weights.json`` and ``weights.npz``. No pickle."""

import hashlib
import io
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from hsijax import __version__
from hsijax.errors import InputError
from hsijax.manifests import manifest_at
from hsijax.nn.ica import ICA
from hsijax.nn.mcae import MCAE
from hsijax.places import Place, place, reached
from hsijax.shapes import Variables

FORMAT = "hsijax-weights"
FORMAT_VERSION = 1
ARRAYS, MANIFEST = "weights.npz", "weights.json"

_PACKAGE = Path(__file__).parents[1]
# A wheel carries them inside the package, and a checkout beside it.
_SHIPPED = _PACKAGE / "params" if (_PACKAGE / "params").is_dir() else _PACKAGE.parent / "params"


@dataclass(frozen=True, eq=False)
class Weights:
    """What ``hsijax pretrain`` learned."""

    method: str
    settings: dict[str, Any]
    seed: int
    #: Of each cube in the corpus: its ``name``, ``shape``, ``checksum`` and ``signature``.
    cubes: list[dict[str, Any]] = field(repr=False)
    #: The ``wavelengths`` and ``widths`` of the input, or None if it is MNF components.
    sensor: dict[str, list[float]] | None = field(repr=False)
    #: Flax variables, one set a stage.
    stages: list[Variables] = field(repr=False)


def shipped_names() -> list[str]:
    return sorted(path.parent.name for path in _SHIPPED.glob(f"*/{MANIFEST}"))


def save_weights(weights: Weights, folder: Path) -> None:
    def halved(array: np.ndarray) -> np.ndarray:
        fits = np.abs(array).max() <= np.finfo(np.float16).max
        return np.asarray(array, np.float16 if fits else np.float32)

    arrays = flatten_dict({str(k): stage for k, stage in enumerate(weights.stages)}, sep="/")
    np.savez(folder / ARRAYS, allow_pickle=False, **{k: halved(a) for k, a in arrays.items()})
    manifest = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "hsijax": __version__,
        "sha256": hashlib.sha256((folder / ARRAYS).read_bytes()).hexdigest(),
        **{key: value for key, value in vars(weights).items() if key != "stages"},
    }
    (folder / MANIFEST).write_text(json.dumps(manifest, indent=1) + "\n", encoding="utf-8")


def checksum_of(name: str | Path) -> str:
    return hashlib.sha256((_folder(name) / MANIFEST).read_bytes()).hexdigest()[:8]


def _folder(name: str | Path) -> Place:
    folder = _SHIPPED / name if name in shipped_names() else place(name).expanduser()
    with reached(folder):
        if (folder / MANIFEST).is_file():
            return folder
        cause = f"holds no {MANIFEST}" if folder.exists() else "does not exist"
    raise InputError(
        f"The weights folder {folder} {cause}. Give the folder of a finished `hsijax pretrain`, or "
        f"one of: {', '.join(shipped_names())}."
    )


def load_weights(name: str | Path) -> Weights:
    """Shipped weights by name, or the folder that ``hsijax pretrain`` wrote."""
    folder = _folder(name)
    if name in shipped_names() and Path(name, MANIFEST).is_file() and not folder.samefile(name):
        raise InputError(
            f"{name} names both shipped weights and a folder here. Write ./{name} for the folder, "
            "or rename it to use the shipped weights."
        )
    remedy = "Copy the whole folder again."
    with manifest_at(
        folder / MANIFEST, FORMAT, FORMAT_VERSION, "The set of weights", remedy
    ) as manifest:
        content = (folder / ARRAYS).read_bytes()
        if hashlib.sha256(content).hexdigest() != manifest["sha256"]:
            raise ValueError(f"{ARRAYS} does not match its checksum")
        with np.load(io.BytesIO(content)) as file:
            tree = unflatten_dict({key: file[key].astype(np.float32) for key in file}, sep="/")
        facts = {key: manifest[key] for key in ("method", "settings", "seed", "cubes", "sensor")}
        return Weights(**facts, stages=[tree[str(k)] for k in range(len(tree))])


def pretrained(name: str | Path, stage: int = 0) -> tuple[MCAE | ICA, Variables]:
    """A network and its Flax variables, from shipped weights or a folder of ``hsijax pretrain``.

    Args:
        name: ``smcae-mnf``, ``scae-mnf``, ``mica-mnf``, ``smcae-aviris``, or the folder.
        stage: From 0. The first reads ``ops.mnf``'s 24 components, or for ``smcae-aviris``
            standardised bands, clipped at 10. A later autoencoder reads the ``features`` of the
            one before. MICA's banks all read the input.
    """
    stages = load_weights(name).stages
    if not 0 <= stage < len(stages):
        raise InputError(f"The weights {name} have the stages 0 to {len(stages) - 1}, not {stage}.")
    if "constants" in (variables := stages[stage]):
        return ICA(*variables["constants"]["whitening"].shape[::3]), variables
    return MCAE.of(variables, blocks=stage > 0), variables
