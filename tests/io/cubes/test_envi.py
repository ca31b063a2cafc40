import gzip
import tracemalloc

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal

from hsijax import InputError, Window, read_scene
from tests.support import ENVI_TYPES, write_envi


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
@pytest.mark.parametrize("order", [0, 1])
def test_every_interleave_byte_order_type_and_offset_gives_the_same_cube(
    tmp_path, cube, interleave, order
):
    for code in ENVI_TYPES:
        header = write_envi(
            tmp_path / code,
            (cube % 251).astype(code),
            interleave=interleave,
            order=order,
            offset=13,
        )
        assert_array_equal(read_scene(header).read(), cube % 251)
        assert_array_equal(read_scene(header).read(Window(2, 1, 4, 3)), cube[2:6, 1:4] % 251)


@pytest.mark.parametrize(
    ("header", "data"),
    [
        ("a.hdr", "a"),
        ("a.hdr", "a.dat"),
        ("a.img.hdr", "a.img"),
        ("A.HDR", "a.BSQ"),
        ("v1.2.hdr", "v1.2"),
    ],
)
def test_either_file_finds_its_partner(tmp_path, cube, header, data):
    write_envi(tmp_path / "x", cube).rename(tmp_path / header)
    (tmp_path / "x.img").rename(tmp_path / data)
    for name in (header, data):
        assert_array_equal(read_scene(tmp_path / name).read(), cube)


@pytest.mark.parametrize(
    ("gone", "given", "tried"), [("x.img", "x.hdr", "x.bsq"), ("x.hdr", "x.img", "x.img.hdr")]
)
def test_a_missing_partner_lists_what_was_tried(tmp_path, cube, gone, given, tried):
    write_envi(tmp_path / "x", cube)
    (tmp_path / gone).unlink()
    with pytest.raises(InputError, match=tried):
        read_scene(tmp_path / given)


@pytest.mark.parametrize(("name", "extra"), [("x.img", "file compression = 1"), ("x.img.gz", "")])
def test_gzip_gives_the_same_cube_and_says_that_it_has_no_windows(tmp_path, cube, name, extra):
    header = write_envi(tmp_path / "x", cube, extra=extra)
    packed = gzip.compress((tmp_path / "x.img").read_bytes())
    (tmp_path / "x.img").unlink()
    (tmp_path / name).write_bytes(packed)
    scene = read_scene(header)
    assert_array_equal(scene.read(), cube)
    assert "by window" in scene.notes[0]
    (tmp_path / name).write_bytes(packed[:-40])
    with pytest.raises(InputError, match=r"cannot be unpacked.*cut short"):
        read_scene(header)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_hand_edited_header_is_read(tmp_path, cube, encoding, newline):
    text = (
        "ENVI\n; samples = 99\nDescription = {a = b,\n é}\n\nSAMPLES=5\n\tLines   =  7 ; rows\n"
        "Bands = 9\nData  Type = 2\nsensor type =\nwavelength units = µm\nmap info = {}\n"
        "wavelength =\n{ 0.4, 0.41, 0.42,\n; gap\n0.43, 0.44, 0.45,\n0.46, 0.47, 0.48,\n}"
    )
    header = write_envi(tmp_path / "x", cube)
    header.write_bytes(text.replace("\n", newline).encode(encoding))
    scene = read_scene(header)
    assert_array_equal(scene.read(), cube)
    assert_allclose(scene.wavelengths, np.arange(400, 490, 10))


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("lines = 8", "holds 630 bytes, but x.hdr describes 720"),
        ("major frame offsets = {4, 0}", "frame offsets"),
        ("file type = TIFF", "not flat binary"),
        ("data type = 6", "data type 6"),
        ("samples = five", "'samples' must hold numbers"),
        ("description = {x\nfwhm = {1}", "never ends"),
        ("fwhm = {1, 2", "never ends"),
        ("bbl = {1, 0}", "2 values for 9 bands"),
        ("lines = 0", "no pixels"),
    ],
)
def test_a_header_that_cannot_be_right_is_refused_on_opening(tmp_path, cube, extra, message):
    with pytest.raises(InputError, match=message):
        read_scene(write_envi(tmp_path / "x", cube, extra=extra))


@pytest.mark.parametrize("packed", [False, True])
def test_a_header_that_claims_a_terabyte_is_refused_before_allocating(tmp_path, cube, packed):
    header = write_envi(tmp_path / "x", cube, extra="lines = 250000\nsamples = 250000")
    if packed:
        (tmp_path / "x.img").write_bytes(gzip.compress(b"0" * 1000))
    tracemalloc.start()
    with pytest.raises(InputError, match="1,125,000,000,000"):
        read_scene(header)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * 2**20


def test_nodata_gains_offsets_and_the_bad_band_list_are_applied(tmp_path, cube):
    extra = "data ignore value = 1\ndata gain values = {2}\ndata offset values = {0.5}\n"
    extra += "bbl = {1,1,0,1,1,1,1,1,1}"
    scene = read_scene(write_envi(tmp_path / "x", cube, extra=extra))
    assert_array_equal(scene.read(), np.where(cube == 1, np.nan, 2 * cube + 0.5))
    assert scene.bad_bands == (2,)
    assert np.isnan(read_scene(tmp_path / "x.hdr", nodata=2).read()[0, 0, :2]).tolist() == [
        False,
        True,
    ]


def test_real_samples_equal_gdals_reading(data):
    folders = [data / "formats" / name for name in ("envi_gdal", "envi_aviris")]
    files = [p for folder in folders for p in folder.iterdir() if p.suffix not in (".hdr", ".sta")]
    assert len(files) > 10
    for path in files:
        scene = read_scene(path)
        with rasterio.open(path) as peer:
            assert_array_equal(
                scene.reader(scene.window), np.moveaxis(peer.read(), 0, 2), err_msg=path.name
            )
            assert (scene.georeference.transform or rasterio.Affine.identity()) == peer.transform
            assert scene.georeference.crs == (peer.crs or None)
    with pytest.raises(InputError, match="spectral library"):
        read_scene(data / "formats" / "envi_library" / "library_berlin.hdr")


@pytest.mark.parametrize(
    ("extra", "fits"),
    [(b"\r\n", True), (b"\xff\x01" * 9, True), (bytes(512), True), (b"at noon\n" * 19, True),
     (bytes(range(128)), False), (bytes(640), False), (bytes(3840), False)],
    ids=lambda value: len(value) if isinstance(value, bytes) else value,
)  # fmt: skip
def test_an_envi_file_may_end_in_padding_but_not_in_more_of_a_cube(tmp_path, extra, fits):
    """A line has 640 bytes, and the cube 3,840."""
    header = write_envi(tmp_path / "a", values := np.arange(1920, dtype="u2").reshape(6, 64, 5))
    with (tmp_path / "a.img").open("ab") as file:
        file.write(extra)
    if fits:
        assert_array_equal(read_scene(header).read(), values)
    else:
        with pytest.raises(InputError, match="would be misread"):
            read_scene(header)


@pytest.mark.parametrize("bands", [4, 24])
@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
def test_without_an_interleave_only_bsq_or_what_the_suffix_names_is_read(
    tmp_path, interleave, bands
):
    cube = np.kron([[1, 9], [5, 2]], np.ones((20, 15)))[..., None] * np.geomspace(1, 99, bands)
    header = write_envi(tmp_path / "a", cube, interleave=interleave)
    header.write_text(header.read_text().replace(f"interleave = {interleave}", ""))
    if interleave != "bsq":
        with pytest.raises(InputError, match="no 'interleave'"):
            read_scene(header)
        (tmp_path / "a.img").rename(tmp_path / f"a.{interleave}")
    assert_allclose(read_scene(header).read(), cube, rtol=1e-6)
