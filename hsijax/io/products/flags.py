"""Which files and arrays of a product flag its pixels. Land, water and snow are not flags."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path

from hsijax.errors import InputError
from hsijax.scene import Scene
from hsijax.scene.arrays.flags import Flag, Layer, without_flagged
from hsijax.scene.arrays.layout import Hints

CLOUD, CIRRUS, SHADOW, HAZE, SATURATED = "cloud", "cirrus", "cloud shadow", "haze", "saturated"


def _bands(cause: str, *bands: int) -> Flag:
    return Flag(cause, values=(1,), bands=bands)  # other values mean an error or the background


#: Under a pattern for the end of an array's path, a band's name, or a file's stem.
FLAGS: dict[str, list[Flag]] = {
    # Landsat's collections 2 and 1
    "QA_PIXEL": [Flag("fill", 1), Flag(CLOUD, 0b1010), Flag(CIRRUS, 4), Flag(SHADOW, 16)],
    "QA_RADSAT": [Flag(SATURATED, 0x17F), Flag("defective", 0xA00)],
    "(?:(?<=_01_T[12]_)|(?<=_01_RT_))BQA": [
        Flag(CLOUD, 0x60, (0x60,)),  # of high confidence, like the shadow
        Flag(SHADOW, 0x180, (0x180,)),
        Flag(SATURATED, 0b1100),
    ],
    # HLS, as `Fmask` or `v2.0.Fmask`. The `_Fmask` and `fmask` of other products have other codes.
    "(?<![^.])(?-i:Fmask)": [Flag(CLOUD, 0b110), Flag(SHADOW, 8)],
    # Sentinel-2
    r"SCL(?:_\d0m)?": [
        Flag(CLOUD, values=(8, 9)),
        Flag(CIRRUS, values=(10,)),
        Flag(SHADOW, values=(3,)),
        Flag(SATURATED, values=(1,)),
    ],
    "QA60": [Flag(CLOUD, 1 << 10), Flag(CIRRUS, 1 << 11)],
    "MSK_CLASSI_B00": [Flag(CLOUD, bands=(0,)), Flag(CIRRUS, bands=(1,))],
    # EnMAP and DESIS
    "QL_QUALITY_CLOUD": [Flag(CLOUD, values=(1,))],
    "QL_QUALITY_CIRRUS": [Flag(CIRRUS, values=(1, 2, 3))],
    "QL_QUALITY_CLOUDSHADOW": [Flag(SHADOW, values=(1,))],
    "QL_QUALITY_HAZE": [Flag(HAZE, values=(1,))],
    "QL_QUALITY_TESTFLAGS(_VNIR|_SWIR)?": [Flag(SATURATED, 0b110000)],
    "QL_QUALITY-2": [_bands(CLOUD, 5, 6), _bands(SHADOW, 0), _bands(HAZE, 3, 4)],
    # EMIT
    "L2A_MASK_.*": [_bands(CLOUD, 0, 4), _bands(CIRRUS, 1), _bands("spacecraft", 3)],
    # PRISMA
    "HCO/Data Fields/Cloud_Mask": [Flag(CLOUD, values=(1,))],
    "HCO/Data Fields/SunGlint_Mask": [Flag("sun glint", values=(1,))],
    "HCO/Data Fields/...._PIXEL_SAT_ERR_MATRIX": [Flag(SATURATED, values=(2,))],
    # Tanager and PlanetScope
    "nodata_pixels": [Flag("fill", values=(1,))],
    "beta_cloud_mask": [Flag(CLOUD, values=(1,))],
    "beta_cirrus_mask": [Flag(CIRRUS, values=(1,))],
    r"udm2\w*": [_bands(CLOUD, 5), _bands(SHADOW, 2), _bands(HAZE, 3, 4)],
    # NEON
    "Haze_Cloud_Water_Map": [
        Flag(CLOUD, values=(15, 16)),
        Flag(SHADOW, values=(22,)),
        Flag(SATURATED, values=(6,)),
    ],
}

_PATTERNS = [(re.compile(rf"(?i)(?<![a-z])(?:{end})(?:_COG)?$"), FLAGS[end]) for end in FLAGS]

FlagFiles = Mapping[Path, list[Flag]]


def is_ancillary(file: Path) -> bool:
    """Whether it is named as a layer of flags, or as something else that comes with a cube."""
    others = re.search(r"^EMIT_L\w\w_(RFLUNCERT|OBS)_|-QL_", file.name)
    return bool(others) or any(pattern.search(file.stem) for pattern, _ in _PATTERNS)


def flag_files(files: Iterable[Path], image: Path | None = None) -> FlagFiles:
    """Of a layer that comes in several sizes, the first by name, which is the finest.

    With ``image``, only those whose names start like the image's, up to the layer's own name.
    """
    found: dict[object, tuple[Path, list[Flag]]] = {}
    rasters = sorted(f for f in files if re.fullmatch(r"(?i)\.(\w*tiff?|jp\w*2\d*|nc)", f.suffix))
    for (pattern, flags), file in product(_PATTERNS, rasters):
        match = pattern.search(file.stem)
        if match and (image is None or image.name.startswith(file.stem[: match.start()])):
            found.setdefault((pattern, *match.groups()), (file, flags))
    return {file: flags for file, flags in found.values() if file.stat().st_size}


def flags_beside(image: Path) -> FlagFiles:
    """Of a cube in one file, whose name says how theirs start and end."""
    if found := re.fullmatch(r"(?i)EMIT_L(?:1B_RAD|2A_RFL)_\d+(.*)\.nc", image.name):
        pattern = rf"(?i)EMIT_L2A_MASK_\d+{re.escape(found[1])}\.nc"
    elif found := re.match(r"(?i)(.*)(SPECTRAL_IMAGE|AnalyticMS)", image.name):
        pattern = rf"(?i){re.escape(found[1])}(QL_|udm2)"
    else:
        return {}
    names = os.listdir(image.parent) if image.is_file() else ()  # noqa: PTH208, for speed
    return flag_files(map(image.with_name, filter(re.compile(pattern).match, names)))


def with_flag_bands(scene: Scene, hints: Hints) -> Scene:
    """A stack may hold a layer of flags as a band, as from Earth Engine. That is no feature."""
    layers = {}
    for (band, name), (pattern, flags) in product(enumerate(scene.band_names), _PATTERNS):
        if pattern.search(name) and not any(flag.bands for flag in flags):
            layers[band] = Layer(name, scene, [flag._replace(bands=(band,)) for flag in flags])
    if hints.labels or scene.band_classes or len(layers) in (0, scene.bands):
        return scene
    scene = replace(scene, bad_bands=tuple(sorted({*scene.bad_bands, *layers})))
    return scene if hints.keep_flagged else without_flagged(scene, [*layers.values()])


def with_flag_files(scene: Scene, files: FlagFiles, read: Callable[[Path, Hints], Scene]) -> Scene:
    layers = []
    for file, flags in files.items():
        hints = Hints("mask", "bands-last") if file.suffix == ".nc" else Hints(part=True)
        try:
            layers.append(Layer(file.name, read(file, hints), flags))
        except InputError as error:
            remedy = "Or give `keep_flagged=True`, to do without its flags."
            raise InputError(f"{error} {remedy}") from None
    return without_flagged(scene, layers)
