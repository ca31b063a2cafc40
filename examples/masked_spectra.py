"""Pretrain a masked spectral autoencoder, and compare it frozen and fine-tuned.

    python examples/masked_spectra.py flights/*.hdr

It learns from Indian Pines without its labels, and from any cubes with wavelengths that you name.
Each band is a token that carries its wavelength, so the cubes may be of different sensors.
"""

import argparse

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax

import hsijax


class MaskedSpectra(nn.Module):
    """Sums a pixel's bands into a code, and rebuilds any band from that code."""

    width: int = 64

    def setup(self):
        self.reading, self.writing = (
            nn.Sequential([nn.Dense(self.width), nn.gelu, nn.Dense(self.width)]) for _ in range(2)
        )
        self.mixing = nn.Sequential([nn.Dense(2 * self.width), nn.gelu, nn.Dense(self.width)])

    def features(self, patches, wavelengths):
        """A wavelength of 0 marks a channel that is padding, or hidden."""
        seen = (wavelengths > 0)[..., None]
        tokens = self.reading(waves(wavelengths)) * seen / seen.sum(axis=1, keepdims=True).clip(1)
        code = 4 * jnp.einsum("nrcb,nbw->nrcw", patches, tokens)
        return code + self.mixing(code)

    def __call__(self, patches, wavelengths, seen=True):
        code = self.features(patches, wavelengths * seen)
        return jnp.einsum("nrcw,nbw->nrcb", code, self.writing(waves(wavelengths)))


def waves(wavelengths):
    """Sines and cosines of the wavelength, with periods from 40 to 4,000 nm."""
    angles = 2 * jnp.pi * wavelengths[..., None] / jnp.geomspace(40, 4000, 16)
    return jnp.concatenate([jnp.sin(angles), jnp.cos(angles)], axis=-1)


network = MaskedSpectra()


def loss(key, variables, patches, wavelengths):
    """The error at the three bands in four that are hidden, and a pull toward distinct features."""
    seen = jax.random.bernoulli(key, 0.25, wavelengths.shape)
    errors = network.apply(variables, patches, wavelengths, seen) - patches
    hidden = (~seen & (wavelengths > 0))[:, None, None]
    error = jnp.mean(errors**2, where=hidden)
    codes = network.apply(variables, patches, wavelengths, method="features")
    spread = jnp.cov(codes.reshape(-1, network.width).T) - jnp.eye(network.width)
    return error + 10 * jnp.mean(spread**2), {"error": error}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cubes", nargs="*", help="unlabelled cubes with wavelengths")
    parser.add_argument("--output", default="masked-spectra", help="the folder for the weights")
    parser.add_argument("--steps", type=int, default=3000, help="of pretraining")
    parser.add_argument("--tuning", type=int, default=300, help="steps of fine-tuning")
    parser.add_argument("--trials", type=int, default=10)
    options = parser.parse_args()

    scene, truth = hsijax.datasets.indian_pines()
    run = hsijax.pretrain(
        network,
        [scene, *map(hsijax.read_scene, options.cubes)],
        options.output,
        loss=loss,
        optimizer=optax.adamw(optax.cosine_decay_schedule(3e-3, options.steps)),
        steps=options.steps,
        settings={"patch": 4, "stride": 4, "batch_size": 32, "validate_every": 250},
        progress=True,
    )

    encoder = {"kind": "encoder", "weights": str(run)}
    classifier = {"kind": "fine_tuned", "encoder": encoder, "then": "kernel_ridge", "pool": 5}
    grid = {"classifier.steps": [0, options.tuning]}  # with 0 steps the encoder stays frozen
    result = hsijax.sweep(
        scene, truth, {"classifier": classifier}, grid=grid, trials=options.trials, per_class=10
    )
    for row in result.summary:
        print(f"{row['method']}: OA {100 * row['oa']:.1f} %")
