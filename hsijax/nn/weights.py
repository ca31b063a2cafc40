"""Pretrained weights on disk: ``weights.json`` and ``weights.npz``. No pickle."""

import hashlib
import io
import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from hsijax import __version__
from hsijax.errors import InputError
from hsijax.manifests import manifest_at
from hsijax.nn.ica import ICA
from hsijax.nn.mcae import MCAE
from hsijax.ops.exported import Exported
from hsijax.places import Place, place, reached
from hsijax.shapes import Variables

FORMAT = "hsijax-weights"
FORMAT_VERSION = 2
OWN_NETWORK = "network"  #: the method of a user's own
ARRAYS, MANIFEST = "weights.npz", "weights.json"

_FACTS = "method", "settings", "seed", "cubes", "sensor"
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
    #: For a user's own network, its program and its variables before training.
    network: Exported | None = field(default=None, repr=False)
    start: Variables | None = field(default=None, repr=False)


def shipped_names() -> list[str]:
    return sorted(path.parent.name for path in _SHIPPED.glob(f"*/{MANIFEST}"))


def save_weights(weights: Weights, folder: Path) -> None:
    """A user's own weights are kept exactly. The built-in networks lose nothing in float16."""

    def halved(array: np.ndarray) -> np.ndarray:
        fits = np.abs(array).max() <= np.finfo(np.float16).max
        return np.asarray(array, np.float16 if fits else np.float32)

    arrays = flatten_dict({str(k): stage for k, stage in enumerate(weights.stages)}, sep="/")
    if network := weights.network and asdict(weights.network):
        arrays |= flatten_dict({"start": weights.start}, sep="/")
        arrays["network"] = np.frombuffer(network.pop("code"), np.uint8)
    else:
        arrays = {name: halved(array) for name, array in arrays.items()}
    np.savez(folder / ARRAYS, allow_pickle=False, **arrays)
    manifest = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "hsijax": __version__,
        "sha256": hashlib.sha256((folder / ARRAYS).read_bytes()).hexdigest(),
        **{key: getattr(weights, key) for key in _FACTS},
        "network": network,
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
            arrays = {k: a.astype("f4") if a.dtype == "f2" else a for k, a in file.items()}
        tree = unflatten_dict(arrays, sep="/")
        own = {"start": tree.pop("start", None), **{key: manifest[key] for key in _FACTS}}
        if network := manifest.get("network"):
            own["network"] = Exported(code=tree.pop("network").tobytes(), **network)
        return Weights(**own, stages=[tree[str(k)] for k in range(len(tree))])


def pretrained(name: str | Path, stage: int = 0) -> tuple[MCAE | ICA | Exported, Variables]:
    """A network and its Flax variables, from shipped weights or a folder of ``hsijax pretrain``.

    For your own network it gives the exported program, whose ``apply`` gives features. The
    variables also fit your own Linen module. ``hsijax.features.encode`` applies a whole stack.

    Args:
        name: ``smcae-mnf``, ``scae-mnf``, ``mica-mnf``, ``smcae-aviris``, or the folder.
        stage: From 0. The first reads ``ops.mnf``'s 24 components, or for ``smcae-aviris``
            standardised bands, clipped at 10. A later autoencoder reads the ``features`` of the
            one before. MICA's banks all read the input.
    """
    stages = (weights := load_weights(name)).stages
    if not 0 <= stage < len(stages):
        raise InputError(f"The weights {name} have the stages 0 to {len(stages) - 1}, not {stage}.")
    if weights.network:
        return weights.network, stages[0]
    if "constants" in (variables := stages[stage]):
        return ICA(*variables["constants"]["whitening"].shape[::3]), variables
    return MCAE.of(variables, blocks=stage > 0), variables
