"""The catalogue as TFDS builders, which need no TensorFlow. Importing this registers them.

import tensorflow_datasets as tfds
import hsijax.datasets.tfds_builders

(example,) = tfds.data_source("indian_pines", split="train")
"""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
import tensorflow_datasets as tfds
from tensorflow_datasets.core import BuilderConfig

from hsijax.datasets.catalogue import CATALOGUE, entry_of
from hsijax.datasets.scenes import load
from hsijax.scene import Labels, Scene

Examples = Iterator[tuple[int, dict[str, object]]]


class _Builder(tfds.core.GeneratorBasedBuilder, skip_registration=True):  # type: ignore[call-arg]
    """One split, ``train``, holds every label. A scene with a given split has ``test`` too."""

    VERSION = tfds.core.Version("1.0.0")
    BUILDER_CONFIGS: ClassVar[list[BuilderConfig]] = [
        BuilderConfig(name="scene", description="The cube, and class ids with 0 for none."),
        BuilderConfig(name="pixels", description="Each labelled pixel, with classes from 0."),
    ]

    def __init__(self, *, file_format: str = "array_record", **options: Any) -> None:
        super().__init__(file_format=file_format, **options)

    def download_and_prepare(
        self, *, download_config: tfds.download.DownloadConfig | None = None, **options: Any
    ) -> None:
        config = (download_config or tfds.download.DownloadConfig()).replace(try_download_gcs=False)
        super().download_and_prepare(download_config=config, **options)

    def _info(self) -> tfds.core.DatasetInfo:
        entry, kinds = entry_of(self.name), tfds.features

        def tensor(shape: tuple[int, ...], dtype: type) -> tfds.features.Tensor:
            return kinds.Tensor(shape=shape, dtype=dtype, encoding=kinds.Encoding.BYTES)

        if self.builder_config.name == "scene":
            features = {"cube": tensor(entry.shape, np.float32)}
            features["labels"] = tensor(entry.shape[:2], np.int32)
        else:
            label = kinds.ClassLabel(names=list(entry.classes.values()))
            spectrum = tensor(entry.shape[2:], np.float32)
            features = {"spectrum": spectrum, "label": label, "row": np.int32, "col": np.int32}
        return _LocalInfo(
            builder=self,
            description=f"{entry.title}, by {entry.sensor}. {entry.credit} Bands: {entry.bands}",
            features=kinds.FeaturesDict(features),
            metadata=tfds.core.MetadataDict(
                classes={str(k): name for k, name in entry.classes.items()}
            ),
        )

    def _split_generators(self, dl_manager: object) -> dict[str, Examples]:
        scene, labels, train = load(self.name)
        parts = {"train": labels}
        if train is not None:
            parts["test"] = labels.without(train)
            parts["train"] = labels.without(parts["test"])
        return {name: self._generate_examples(scene, part) for name, part in parts.items()}

    def _generate_examples(self, scene: Scene, labels: Labels) -> Examples:
        if self.builder_config.name == "scene":
            yield 0, {"cube": scene.read(), "labels": labels.to_array()}
            return
        classes = np.searchsorted(list(entry_of(self.name).classes), labels.ids).tolist()
        for k, spectrum in enumerate(scene.read_pixels(labels.rows, labels.cols)):
            place = {"row": labels.rows[k], "col": labels.cols[k]}
            yield k, {"spectrum": spectrum, "label": classes[k], **place}


class _LocalInfo(tfds.core.DatasetInfo):
    def initialize_from_bucket(self) -> None:
        """TFDS would look for this data set in its cloud bucket."""


def _register(name: str) -> type:
    members = {"name": name.replace("-", "_"), "__module__": __name__}
    return type(name.title().replace("-", ""), (_Builder,), members)


BUILDERS = {name: _register(name) for name in CATALOGUE}
globals().update({builder.__name__: builder for builder in BUILDERS.values()})  # for pickling
