"""Ctrl-C at a known moment of a run on several cubes."""

import pytest

import hsijax


def map_until(name, model, cubes, output, **options):
    """The run is interrupted as it opens the cube of this name."""

    class Interrupted(hsijax.Reader):
        def scene(self, path, *hints):
            if path.stem == name:
                raise KeyboardInterrupt
            return super().scene(path, *hints)

    with pytest.raises(KeyboardInterrupt):
        hsijax.write_maps(hsijax.load(model), cubes, output, reader=Interrupted(), **options)
