"""What a finished run leaves: its weights and its pictures."""

import tempfile
from pathlib import Path

import jax
import numpy as np

from hsijax import progress
from hsijax.manifests import Json
from hsijax.nn.weights import ARRAYS, MANIFEST, OWN_NETWORK, Weights, save_weights
from hsijax.places import Place
from hsijax.pretraining import pictures
from hsijax.pretraining.history import HEADER
from hsijax.pretraining.method import Method
from hsijax.pretraining.objectives.export import export
from hsijax.pretraining.run_folder import PICTURES, Checkpoint
from hsijax.pretraining.trainer import Trainer
from hsijax.storage.record import Record
from hsijax.training.variables import plain

_APPLIED = {
    "image": "to whole images. It looks {} pixels far",
    "patch": "to overlapping patches, as it depends on their size or on all of their pixels",
    "pixel": "to the patch around each pixel, as it gives one vector for a patch",
}


def publish(folder: Place, header: Json, method: Method, trainer: Trainer, end: Checkpoint) -> None:
    """After a kill in here the folder has no weights, and the same command writes them again."""
    corpus, drawn = trainer.corpus, [pictures.loss_picture(end.history)]
    network = start = None
    if method.name == OWN_NETWORK:
        first, *_ = corpus.about.get("wavelengths") or [np.zeros(corpus.shape[2])]
        wavelengths = np.array(first, np.float32)
        network = export(method.objectives[0], method.settings, end.finished[0], wavelengths)
        start = jax.device_get(plain(trainer.start(0).variables))
        progress.say(f"the network will be applied {_APPLIED[network.form].format(network.margin)}")
    else:
        with corpus.batches("validation" if corpus.counts["validation"] else "train", 4) as batches:
            patches = next(batches).patches
        drawn.append(pictures.reconstruction_picture(method.objectives, end.finished, patches))
    facts = {key: header[key] for key in ("method", "settings", "seed", "cubes")}
    facts |= {"sensor": corpus.about["sensor"], "network": network, "start": start}
    weights = Weights(**facts, stages=end.finished)
    record = Record(folder, HEADER)
    record.require_own([*PICTURES, ARRAYS, MANIFEST])
    record.remove([MANIFEST, *PICTURES[len(drawn) :]])
    for name, picture in zip(PICTURES, drawn, strict=False):
        record.write(name, picture)
    with tempfile.TemporaryDirectory() as bench:
        save_weights(weights, Path(bench))
        for name in (ARRAYS, MANIFEST):
            record.write(name, Path(bench, name).read_bytes())
