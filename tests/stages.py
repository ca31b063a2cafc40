"""Every built-in stage, at a size for tests."""

import numpy as np

import hsijax.pipeline  # noqa: F401 (registers the built-in stages)
from hsijax.stage import Stage, registered

SHORT = {"epochs": 1, "least_steps": 0, "batch_size": 16}
TINY = {
    "hidden": 8,
    "width": 2,
    "features": 2,
    "bank": (1, 3),
    "cell": 6,
    "superpixels": 2,
    "steps": 1,
    "windows": 1,
}
SMALL = {
    "mlp": {"hidden": (8,), "epochs": 3},
    "ss_mlp": {"hidden": (8, 4), "epochs": 3},
    "unet": SHORT | {"widths": (4, 4), "patch": 4},
    "ceu_net": SHORT | {"widths": (4,), "method": "mixture"},
    "hybridsn": SHORT | {"filters": (2, 2, 2, 4), "hidden": (8,)},
    "aerorit_unet": SHORT | {"widths": (2, 4), "patch": 3},
    "dense_unet": SHORT | {"widths": (2, 2), "crop": 8, "batch_size": 2},
    "cae_2d": {"components": 3, "steps": 3, "filters": 2},
    "cae_3d": {"components": 3, "steps": 3, "filters": 2},
    "hsinet": TINY | {"subpixel": 4},
    "hsinet_crf": TINY | {"warm_steps": 2, "distances": (1,), "iterations": 2},
    "ssae": {"hidden": (4,), "iterations": 2, "pixels": 50},
    "chains": {"chains": 2, "base": "kernel", "landmarks": 8},
    "fine_tuned": {
        "encoder": {"kind": "ssae", "hidden": [4], "iterations": 0},
        "then": "independent",
        "steps": 2,
    },
    "lgc": {"neighbours": 5, "nodes": 200},
    "edge_crf": {"distances": (1, 2), "iterations": 3},
    "smcae": {"stages": 2},
    "encoder": {"weights": "mica-mnf"},
    "scae": {"stages": 1},
    "pca": {"components": 3},
    "mnf": {"components": 3},
    "random_forest": {"trees": 5},
    "edge_preserving": {"calm": 2},
    "random_walk": {"prior": 0.02},
    "crf": {"sigma": 0.6, "iterations": 3, "tolerance": 0},
}
BUILT_IN = {k: cls for k, cls in registered(Stage).items() if cls.__module__.startswith("hsijax.")}


def small(kind, folder):
    np.save(folder / "clusters.npy", np.arange(44 * 37).reshape(44, 37) % 5)
    settings = SMALL | {"cluster_map": {"path": str(folder / "clusters.npy")}}
    return BUILT_IN[kind](**settings.get(kind, {}))
