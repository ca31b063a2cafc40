"""Where each sensor's product keeps its cube, wavelengths, scale, fill and place.

Only what departs from the CF conventions is listed. A value is ``stored * scale + offset``.
"""

from typing import NamedTuple

import numpy as np
from rasterio import Affine
from rasterio.crs import CRS

from hsijax.io.files.markup import parse_groups
from hsijax.io.products.facts import Fact, Facts, NotStatedError
from hsijax.io.rasters.envi_keys import georeference
from hsijax.scene import Georeference
from hsijax.scene.arrays.layout import Axes


class Product(NamedTuple):
    name: str
    #: Patterns for the ends of its arrays' or files' paths; the first that finds any counts.
    #: Each value of the group ``part`` is a band or a detector, and all are stacked.
    cubes: tuple[str, ...]
    #: For a product of files: the name of its metadata, whose group ``stem`` starts theirs.
    metadata: str = ""
    mark: str = ""  # a key without which it is some other product
    axes: Axes = "auto"
    wavelengths: Fact = None  # in nanometres
    widths: Fact = None
    scale: Fact = None
    offset: Fact = None
    fill: Fact = None  # unless the image declares its own
    gaps: Fact = None  # ranges of wavelength that hold no signal
    place: Fact = None
    spare: Fact = None  # whether a part is read only when it is named
    saturation: Fact = None  # the stored value that means it
    zero_is_dark: bool = True  # a fill of 0 is a true value, unless all of a part's bands hold it
    aligned: bool = True  # its parts see the same ground in the same pixel


def _enmap(key: str) -> Fact:
    """At level 1B the metadata lists both detectors' bands, and each has its own image."""

    def find(facts: Facts) -> np.ndarray:
        values = facts[f"bandCharacterisation/bandID/{key}"]
        own = {"VNIR": values[: facts.bands], "SWIR": values[-facts.bands :]}
        return own.get(facts.part, values)

    return find


def _neon_place(facts: Facts) -> Georeference:
    *fields, last = facts.text("Map_Info").split(",")
    turned = last.strip().lstrip("-").replace(".", "").isdecimal()  # a bare angle
    place = georeference({"map info": ",".join([*fields, "rotation=" * turned + last])}, "Map_Info")
    code = int(facts.first("EPSG Code", default=0)[0])
    return Georeference(place.transform, CRS.from_epsg(code) if code else place.crs)


def _prisma_grid(facts: Facts) -> Georeference:
    """Its corners are the centres of pixels."""
    west, north = (facts[f"Product_ULcorner_{axis}"][0] for axis in ("easting", "northing"))
    east = facts.first("Product_LRcorner_easting", default=west + 30 * (facts.shape[1] - 1))[0]
    size = round((east - west) / max(facts.shape[1] - 1, 1), 2) or 30
    grid = Affine(size, 0, west - size / 2, 0, -size, north + size / 2)
    return Georeference(grid, CRS.from_epsg(int(facts["Epsg_Code"][0])))


def _tanager_grid(facts: Facts) -> Georeference:
    eos = Facts(tree=parse_groups("StructMetadata.0", facts.text("StructMetadata.0")))
    (west, north), (east, south) = eos["UpperLeftPointMtrs"], eos["LowerRightMtrs"]
    rows, cols = facts.shape
    grid = Affine((east - west) / cols, 0, west, 0, (south - north) / rows, north)
    code = int(facts.first("epsg_code", default=0)[0])
    zone = 0 if code else int(eos["ZoneCode"][0])  # negative in the south
    return Georeference(grid, CRS.from_epsg(code or (32600 + zone if zone > 0 else 32700 - zone)))


# Landsat's metadata has no wavelengths. These are the USGS's limits of each band, in nanometres.
_TM = {"1": (450, 520), "2": (520, 600), "3": (630, 690), "4": (760, 900), "5": (1550, 1750)}
_TM |= {"6": (10400, 12500), "7": (2080, 2350)}
_ETM = _TM | {"4": (770, 900), "7": (2090, 2350), "8": (520, 900)}
_OLI = {"1": (430, 450), "2": (450, 510), "3": (530, 590), "4": (640, 670), "5": (850, 880)}
_OLI |= {"6": (1570, 1650), "7": (2110, 2290), "8": (500, 680), "9": (1360, 1380)}
_OLI |= {"10": (10600, 11190), "11": (11500, 12510)}


def _landsat_band(facts: Facts) -> tuple[int, int]:
    bands = {"TM": _TM, "ET": _ETM, "OL": _OLI, "TI": _OLI}.get(facts.text("SENSOR_ID")[:2], {})
    if (number := facts.part.partition("_")[0]) not in bands:
        raise NotStatedError("a SENSOR_ID of TM, ETM+ or OLI")
    return bands[number]


def _landsat(term: str) -> Fact:
    """A level 2 file also repeats level 1's terms, under the same names."""
    keys = ("LEVEL2_SURFACE_REFLECTANCE_PARAMETERS/REFLECTANCE", "REFLECTANCE", "RADIANCE")
    return lambda facts: facts.first(*(f"{key}_{term}_BAND_{{part}}" for key in keys))[0]


_SENTINEL_BANDS = ("01", "02", "03", "04", "05", "06", "07", "08", "8A", "09", "10", "11", "12")


def _sentinel_band(facts: Facts, key: str) -> np.ndarray:
    return facts[f"Spectral_Information[@physicalBand='B{facts.part.lstrip('0')}']/*/{key}"]


def _sentinel_scale(facts: Facts) -> np.ndarray:
    names = ("BOA_", "L2A_BOA_", "")
    return 1 / facts.first(*(f"{name}QUANTIFICATION_VALUE" for name in names))


def _sentinel_offset(facts: Facts) -> np.ndarray:
    """Products from before 2022 have none."""
    band = f"[@band_id='{_SENTINEL_BANDS.index(facts.part)}']"
    stored = facts.first(f"BOA_ADD_OFFSET{band}", f"RADIO_ADD_OFFSET{band}", default=0)
    return stored * _sentinel_scale(facts)


_PRISMA = Product(
    "PRISMA",
    cubes=(r"PRS_L2[BC]_HCO/Data Fields/(?P<part>VNIR|SWIR)_Cube",),
    axes="bands-middle",
    wavelengths="List_Cw_{part}",
    widths="List_Fwhm_{part}",
    scale=lambda facts: (facts["L2Scale{part}Max"] - facts["L2Scale{part}Min"]) / 65535,
    offset="L2Scale{part}Min",
    fill=lambda _: 0,
    place=lambda facts: facts.swath("Longitude", "Latitude"),
)
_TANAGER = Product(
    "Tanager",
    cubes=tuple(
        f"SWATHS/HYP/Data Fields/{name}" for name in ("surface_reflectance", "toa_radiance")
    ),
    axes="bands-first",
    fill=lambda _: -9999,
)

_ENMAP = Product(
    "EnMAP",
    cubes=(r"SPECTRAL_IMAGE(_(?P<part>VNIR|SWIR))?(_COG)?\.(\w*TIFF?|BSQ|BI[LP]|JP\w*2\d*|HDR)",),
    metadata=r"(?P<stem>.*)METADATA\.XML",
    mark="bandCharacterisation/bandID/wavelengthCenterOfBand",
    wavelengths=_enmap("wavelengthCenterOfBand"),
    widths=_enmap("FWHMOfBand"),
    scale=_enmap("GainOfBand"),
    offset=_enmap("OffsetOfBand"),
    fill=lambda facts: facts.first("backgroundValue", default=-32768),
    aligned=False,
)

PRODUCTS = (
    _ENMAP,
    _ENMAP._replace(
        name="DESIS",
        mark="bandCharacterisation/band/wavelengthCenterOfBand",
        wavelengths="bandCharacterisation/band/wavelengthCenterOfBand",
        widths="bandCharacterisation/band/wavelengthWidthOfBand",
        scale="bandCharacterisation/band/gainOfBand",
        offset="bandCharacterisation/band/offsetOfBand",
    ),
    _PRISMA,
    _PRISMA._replace(
        cubes=(r"PRS_L2D_HCO/Data Fields/(?P<part>VNIR|SWIR)_Cube",), place=_prisma_grid
    ),
    _PRISMA._replace(
        cubes=(r"PRS_L1_HCO/Data Fields/(?P<part>VNIR|SWIR)_Cube",),
        scale=lambda facts: 1 / facts["ScaleFactor_{part}"],
        offset=lambda facts: -facts["Offset_{part}"],
        place=lambda facts: facts.swath("Longitude_VNIR", "Latitude_VNIR"),
    ),
    Product(
        "EMIT",
        cubes=("^reflectance", "^radiance"),
        mark="crosstrack_orientation",
        axes="bands-last",
        place=lambda facts: facts.swath("lon", "lat"),
    ),
    Product(
        "NEON",
        cubes=("Reflectance/Reflectance_Data",),
        axes="bands-last",
        scale=lambda facts: 1 / facts["Scale_Factor"],
        gaps=lambda facts: [facts.first(f"Band_Window_{k}_Nanometers", default=0) for k in (1, 2)],
        place=_neon_place,
    ),
    Product("PACE", cubes=("geophysical_data/Rrs", "geophysical_data/rhos")),
    Product(
        "PACE",
        cubes=(r"observation_data/(rhot|Lt)_(?P<part>blue|red|SWIR)",),
        axes="bands-first",
        wavelengths="{part}_wavelength",
        widths=lambda facts: facts.first("{part}_bandpass", default=5),
    ),
    _TANAGER,
    _TANAGER._replace(
        cubes=tuple(name.replace("SWATHS", "GRIDS") for name in _TANAGER.cubes), place=_tanager_grid
    ),
    Product(
        "Landsat",
        cubes=(r"_SR_B(?P<part>\d+)\.TIFF?", r"(?<!_ST)_B(?P<part>\d+(_VCID_\d)?)\.TIFF?"),
        metadata=r"(?!EO1)(?P<stem>.*)_MTL\.(txt|xml|json)",
        wavelengths=lambda facts: np.mean(_landsat_band(facts)),
        widths=lambda facts: np.ptp(_landsat_band(facts)),
        scale=_landsat("MULT"),
        offset=_landsat("ADD"),
        fill=lambda _: 0,
        spare=lambda facts: facts.part == "8",  # panchromatic, with four times the pixels
        saturation="QUANTIZE_CAL_MAX_BAND_{part}",
        zero_is_dark=False,
    ),
    Product(
        "Sentinel-2",
        cubes=(rf"(?<!MSK_\w{{6}})_B(?P<part>{'|'.join(_SENTINEL_BANDS)})(_\d0m)?\.(jp2|tiff?)",),
        metadata=r"(?P<stem>)MTD_MSIL(1C|2A)\.xml",
        wavelengths=lambda facts: _sentinel_band(facts, "CENTRAL"),
        widths=lambda facts: _sentinel_band(facts, "MAX") - _sentinel_band(facts, "MIN"),
        scale=_sentinel_scale,
        offset=_sentinel_offset,
        fill=lambda _: 0,
        saturation=lambda _: 65535,
        zero_is_dark=False,
    ),
)
