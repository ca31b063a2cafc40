"""Map one cube or several with a model, and write the folder of results."""

from collections.abc import Callable, Sequence
from pathlib import Path

from hsijax import progress as bars
from hsijax.errors import (
    collected_warnings,
)
from hsijax.io.inputs.chip_folders import MaskFile
from hsijax.io.inputs.cube_files import CubeFile, with_companions
from hsijax.io.inputs.reader import LabelSources, Reader, listed
from hsijax.manifests import Json
from hsijax.parallel import hosts
from hsijax.parallel.devices import require_devices
from hsijax.parallel.memory import DEFAULT_MEMORY, parse_memory
from hsijax.pipeline import Model
from hsijax.pipeline.chips import Chips
from hsijax.pipeline.cubes import Cube, are_several, opened
from hsijax.pipeline.mapping.alignment import check_align
from hsijax.pipeline.mapping.small_patches import check_min_patch
from hsijax.report import cube_folders
from hsijax.report.areas import hectares_of
from hsijax.report.batch import Batch
from hsijax.report.run import Run
from hsijax.storage.record import sparing


def write_maps(
    model: Model | Callable[[], Model],
    cubes: Cube | Sequence[Cube] | Chips,
    output: str | Path,
    *,
    test_labels: LabelSources = None,
    exclude: Sequence[LabelSources] = (),
    reader: Reader | None = None,
    align: str = "auto",
    unknown: bool = False,
    min_patch: int = 1,
    pixel_size: str | None = None,
    memory: int | str = DEFAULT_MEMORY,
    envi: bool = False,
    polygons: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    command: str = "hsijax.write_maps",
) -> Json:
    """Map one cube or several, and write the folder of ``hsijax classify`` and ``hsijax predict``.

    Returns the content of ``report.json``. Under ``jax.distributed`` every process makes the same
    call, and all but the first get an empty dict.

    Args:
        model: Or a function that fits it on these cubes, once the folder is known to be free.
        cubes: A scene, an array or a path. The cubes of a list get a folder each, and the same
            call again maps only the paths that are not finished. A cube that fails loses only its
            own map, and ``UnmappedError`` is raised at the end. Of ``Chips``, the test chips are
            mapped and scored, and only ``align="bands"`` changes their light.
        test_labels: They score the map: ``Labels``, or what ``read_labels`` takes. For several
            cubes, one file for all, a folder of files named after them, or a list with one each.
        exclude: Labels that are not scored, such as the validation labels, each in one of those
            forms. The pixels that the model trained on are never scored.
        reader: The options for reading paths, such as ``Reader(nodata=0, class_field="crop")``.
        align: With ``unknown``, ``min_patch``, ``memory`` and ``progress``, as for ``predict``.
        pixel_size: For the areas of a cube that has no place, such as ``"0.3mm"``.
        envi: Also write ``map.img``, an ENVI classification file.
        polygons: Also write ``map.gpkg``, the map as polygons.
        overwrite: Replace earlier results. A file that hsijax did not write is never replaced.
        command: Shown in the report as the way to reproduce it.
    """
    require_devices()
    check_align(align)
    check_min_patch(min_patch)
    hectares_of(pixel_size)
    parse_memory(memory)
    of_chips = isinstance(cubes, Chips)
    if isinstance(cubes, Chips):
        cubes, test_labels, exclude, reader = _of_chips(cubes, reader)
        align = "none" if align == "auto" else align
    reader, output, several = reader or Reader(), Path(output), are_several(cubes)
    exclude, bands = listed(exclude), model.bands.total if isinstance(model, Model) else None
    each = [
        CubeFile(Path(cube), reader, bands=bands) if isinstance(cube, str | Path) else cube
        for cube in listed(cubes if several else [cubes])
    ]
    labels = [source for given in (test_labels, *exclude) for source in listed(given)]
    inputs = with_companions([*each, *labels], output)
    with bars.shown(progress), collected_warnings() as heard, sparing(inputs):
        options = align, unknown, min_patch, pixel_size, memory, envi, polygons, overwrite
        run = Run(model, output, test_labels, exclude, reader, *options, command, heard)
        if several or hosts.lead(lambda: cube_folders.is_of_several(output, fits=callable(model))):
            return Batch(run, each, of_chips=of_chips).write()
        return run.write_one(reader.noted(opened(each[0], 0)))


def _of_chips(
    chips: Chips, reader: Reader | None
) -> tuple[list[Cube], LabelSources, list[LabelSources], Reader | None]:
    """The cubes to map, their test labels, the pixels that are not scored, and their reader.

    Without test chips it maps the validation chips, or else the training chips, and scores none.
    """
    masks = [chip.mask if chip.labels else None for chip in chips.test]
    files = [mask for mask in masks if isinstance(mask, MaskFile)]
    sources = [mask.path if isinstance(mask, MaskFile) else mask for mask in masks]
    cubes = [chip.cube for chip in chips.test or chips.validation or chips.train]
    seen = [[chip.seen for chip in chips.test]] * any(chip.seen for chip in chips.test)
    return cubes, sources or None, [*seen], files[0].reader if files else reader
