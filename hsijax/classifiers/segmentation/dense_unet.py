"""The U-Net that segments whole crops."""

from functools import partial
from itertools import islice
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hsijax import losses, nn, progress
from hsijax.classifiers.segmentation.ground import POWER, CropClassifier, Ground
from hsijax.ops.windows import by_windows, inward
from hsijax.parallel.programs import compiled
from hsijax.parallel.replicas import Replicas
from hsijax.settings import setting
from hsijax.shapes import Image, Loss, Network, Variables
from hsijax.stage import Examples, Halo, Probabilities, State, Tile, register
from hsijax.training import Loop, TrainState
from hsijax.training.loop import cosine

Batch = tuple[Array, Array]  # crops, and their masks

# Several steps run in one call, since on a CPU the fresh memory of a call costs a third of a step.
_STEPS_A_CALL, _BYTES_A_CALL = 8, 2**24
_WINDOW = 256  # the side of what the network maps at once, which bounds its memory


@register("dense_unet")
class DenseUNet(CropClassifier):
    """A U-Net that labels every pixel. It trains on random crops, mirrored and turned."""

    #: The channels of each level. Each further level doubles how far it sees.
    widths: tuple[int, ...] = setting((32, 48, 64), at_least=1, each="level", length=(1, 6))
    crop: int = setting(16, at_least=1, at_most=1024)  #: the side of a training crop
    batch_size: int = setting(32, at_least=1)  #: crops in a step
    #: It trains until its crops have held so many pixels for each label.
    epochs: int = setting(20, at_least=1, traced=True)
    least_steps: int = setting(1000, at_least=0, traced=True)  #: and for at least so many steps
    learning_rate: float = setting(1e-2, above=0, traced=True)  #: Adam's first rate; it falls to 0
    weight_decay: float = setting(1e-4, at_least=0, traced=True)  #: the L2 penalty on kernels
    #: With 0 it keeps the labels' own priors, which suits OA. With 1 all classes count alike.
    balance: float = setting(0.25, at_least=0, at_most=1, traced=True)
    crf: int = setting(0, at_least=0, at_most=20)  #: updates of a CRF that is trained with it

    def network(self, classes: int) -> nn.DenseUNet:
        return nn.DenseUNet(self.widths, classes, spectral=self.widths[0], crf=self.crf)

    @property
    def context(self) -> Halo:
        return Halo(self.network(1).reach, stride=self.network(1).stride)

    def fit_ground(self, key: Array, ground: Ground) -> State:
        side = min(self.crop, max(max(extent.shape) for extent in ground.extents))
        steps, size = int(self._steps(len(ground.labels), side)), self.batch_size
        work = _Work(self, ground.counts.astype(np.float32), steps)
        batch_bytes = 4 * size * side**2 * ground.channels
        at_once = min(max(_BYTES_A_CALL // batch_bytes, 1), _STEPS_A_CALL)
        rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
        crops = ground.crops(rng, steps * size, side)
        replicas = Replicas(size, jax.local_devices())
        advance = replicas.program(_advanced, training=True)
        start = compiled(_Work.start, "quick")(work, key, np.zeros(ground.channels, np.float32))
        state = replicas.copies(jax.device_get(start))
        with progress.task("Training", steps) as report:
            for done in range(0, steps, at_once):
                count = min(at_once, steps - done)
                images = np.empty((size, at_once, side, side, ground.channels), np.float32)
                masks = np.empty(images.shape[:-1], np.int32)
                for k, crop in enumerate(islice(crops, count * size)):
                    images[k % size, k // size], masks[k % size, k // size] = crop
                progress.stop_if_unwanted()
                if state.diverged:  # this waits, so the host is never more than one call ahead
                    break
                state = advance(state, work, replicas.split((images, masks)), np.int32(count))
                report(count)
        return compiled(_result, "quick")(replicas.first(state))

    def fit(self, key: Array, tile: Tile, examples: Examples) -> State:
        """The same training on one tile, all on the device."""
        train, side = examples.train, min(self.crop, *tile.valid.shape)
        image, mask = self._image(tile), jnp.asarray(tile.seeded(train).seeds)
        counts, steps = train.counts(examples.n_classes), self._steps(train.present.sum(), side)
        odds = train.present * jnp.maximum(counts, 1)[train.classes] ** (POWER - 1)
        work, places = _Work(self, counts, steps), jnp.stack([train.rows, train.cols], axis=1)

        def crop(key: Array) -> list[Array]:
            aim, move, turn = jax.random.split(key, 3)
            corner = jax.random.choice(aim, places, p=odds) - jax.random.randint(move, [2], 0, side)
            corner = jnp.clip(corner, 0, np.subtract(mask.shape, side))
            flip, mirror, swap = jax.random.bernoulli(turn, shape=[3])
            rows, cols = jnp.indices((side, side))
            rows, cols = jnp.where(swap, cols, rows), jnp.where(swap, rows, cols)
            rows = jnp.where(flip, side - 1 - rows, rows)
            cols = jnp.where(mirror, side - 1 - cols, cols)
            return [own[corner[0] + rows, corner[1] + cols] for own in (image, mask)]

        def step(number: Array, state: TrainState) -> TrainState:
            keys = jax.random.split(jax.random.fold_in(key, number), self.batch_size)
            return work.loop().step(state, tuple(jax.vmap(crop)(keys)))[0]

        return _result(lax.fori_loop(0, steps, step, work.start(key, image[0, 0])))

    def apply(self, state: State, tile: Tile) -> Probabilities:
        network: Network = self.network(len(state["variables"]["params"]["head"]["bias"]))
        (rows, cols), stride = tile.valid.shape, network.stride
        margins = (0, -rows % stride), (0, -cols % stride), (0, 0)
        image = jnp.pad(self._image(tile), margins, constant_values=np.nan)
        margin = network.reach + -network.reach % stride
        down, across = (
            inward(n, max(_WINDOW, 4 * margin), margin, stride) for n in image.shape[:2]
        )
        logits = by_windows(partial(network.apply, state["variables"]), image, (down, across), 1)
        return jax.nn.softmax(logits[:rows, :cols])

    def _image(self, tile: Tile) -> Image:
        return jnp.where(tile.valid[..., None], self.joined(tile), np.nan)

    def _steps(self, labels: int | Array, side: int) -> Array:
        wanted = jnp.ceil(labels / (self.batch_size * side**2) * self.epochs)
        return jnp.maximum(wanted.astype(jnp.int32), self.least_steps)


class _Work(NamedTuple):
    """All that a step reads, besides its batch."""

    stage: DenseUNet
    counts: Array | np.ndarray  # of each class's labels
    steps: int | Array

    def loop(self) -> Loop:
        return Loop(
            loss=self._loss,
            learning_rate=self.stage.learning_rate,
            weight_decay=self.stage.weight_decay,
            schedule=cosine(self.steps),
            nesterov=False,
        )

    def start(self, key: Array, spectrum: Array) -> TrainState:
        first, rest = jax.random.split(key)
        variables = self.stage.network(len(self.counts)).init(first, spectrum[None, None, None])
        return self.loop().init(jax.random.key_data(rest), dict(variables))

    def _loss(self, key: Array, variables: Variables, batch: Batch) -> Loss:
        network = self.stage.network(len(self.counts))
        priors = jnp.maximum(self.counts, 1) ** self.stage.balance
        return losses.segmentation(key, variables, batch, network=network, class_counts=priors)


def _advanced(state: TrainState, work: _Work, batches: Batch, count: Array) -> TrainState:
    """The ``batches`` have the crops first, since the devices divide those, and then the steps."""
    return work.loop().steps(state, tuple(own.swapaxes(0, 1) for own in batches), count)[0]


def _result(state: TrainState) -> State:
    return {"variables": Loop.result(state._replace(best=state.variables))}
