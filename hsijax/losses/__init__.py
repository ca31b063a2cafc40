"""Every loss, as a pure function ``(key, variables, batch, *, network, ...)``.

Each gives the loss and the collections that it updated, such as batch statistics. So
``functools.partial(loss, network=network)`` is what ``training.Loop`` takes. Classes count from 0,
and -1 marks a pixel without a label.
"""

from hsijax.losses.classification import fine_tuning, segmentation, ss_mlp, unet, with_priors
from hsijax.losses.multilevel import hsinet, hsinet_crf, hsinet_unary
from hsijax.losses.reconstruction import ica, mcae, sparse_autoencoder, spectral_cae
from hsijax.nn.ss_mlp import class_weights

__all__ = [
    "class_weights", "fine_tuning", "hsinet", "hsinet_crf", "hsinet_unary", "ica", "mcae",
    "segmentation", "sparse_autoencoder", "spectral_cae", "ss_mlp", "unet", "with_priors",
]  # fmt: skip
