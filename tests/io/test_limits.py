"""Archives and XML past their limits, and addresses in files."""

import gc
import gzip
import io
import json
import socket
import tarfile
import tempfile
import zipfile

import pytest

from hsijax import InputError, read_labels, read_scene
from tests.grids import UTM
from tests.io.samples import BOXES, on_ground, write_layer
from tests.support import write_geotiff


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """Where temporary folders are made."""
    (folder := tmp_path / "temporary" / "folders").mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def nested(depth):
    return zipped({"inner.zip": nested(depth - 1)}) if depth else b"nothing"


def large_gzip():
    """Of 264 MB of zeros."""
    return gzip.compress(bytes(2**23)) * 33


def workbook_that_lists(size, files):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("sheet.xml", "")
        archive.filelist[0].file_size = size
        archive.filelist *= files
    return content.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.zip", lambda: zipped({"a.csv.gz": large_gzip()}), "unpacks to more than 256 MB"),
        ("a.xlsx", lambda: workbook_that_lists(2**29, 1), "unpacks to more than 256 MB"),
        ("a.xlsx", lambda: workbook_that_lists(0, 100_001), "more than 100,000 files"),
        ("a.zip", lambda: nested(5), "nests more than 3 archives"),
        ("a.zip", lambda: zipped({"a/" * 40 + "b": ""}), "nests more than 32 folders"),
        ("a.zip", lambda: zipped({"../../out.csv": "x"}), "outside the folder"),
        ("a.zip", lambda: zipped({"a.csv": "row,col,class"})[:-30], "cut short"),
    ],
)
def test_an_archive_past_a_limit_is_refused_and_leaves_nothing(
    tmp_path, scratch, scene, name, content, message
):
    (tmp_path / name).write_bytes(content())
    with pytest.raises(InputError, match=message):
        read_labels(tmp_path / name, scene)
    assert list(scratch.parent.rglob("*")) == [scratch]


def test_links_in_a_tar_are_not_made_and_the_folder_goes_with_its_scene(tmp_path, scratch, cube):
    with tarfile.open(tmp_path / "a.tar", "w") as tar:
        link = tarfile.TarInfo("way")
        link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path)
        tar.addfile(link)
        tar.add(write_geotiff(tmp_path / "a.tif", cube, **UTM), "way/b.tif")
    scene = read_scene(tmp_path / "a.tar")
    gc.collect()
    assert (scene.read() == cube).all() and not (tmp_path / "b.tif").exists()
    del scene
    gc.collect()
    assert not list(scratch.iterdir())


DEEP = "<a>" * 200 + "</a>" * 200
ENTITY = '<!DOCTYPE {0} [<!ENTITY a "b">]><{0}>&a;</{0}>'


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.kml", f"<kml>{DEEP}</kml>", "nests more than 100"),
        ("a.xml", f"<RegionsOfInterest>{DEEP}</RegionsOfInterest>", "nests more than 100"),
        ("a.kml", ENTITY.format("kml"), "defines entities"),
        ("a.xml", ENTITY.format("RegionsOfInterest"), "defines entities"),
        ("a.kml", "<kml>" + "<a/>" * 2_000_000, "more than 2,000,000 elements"),
    ],
    ids=["deep KML", "deep regions", "KML's entities", "regions' entities", "elements"],
)
def test_xml_past_a_limit_is_refused(tmp_path, scene, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_labels(tmp_path / name, scene)


def test_xml_of_too_many_bytes_is_refused(tmp_path, scene):
    with (tmp_path / "a.kml").open("w") as file:
        file.write("<kml>")
        file.truncate(2**27 + 1)
    with pytest.raises(InputError, match="larger than 128 MB"):
        read_labels(tmp_path / "a.kml", scene)


@pytest.fixture
def address(monkeypatch):
    """Of a socket of the test's own. The test fails if anything connects to it."""
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "1")
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield f"http://127.0.0.1:{server.getsockname()[1]}"
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def vrt(source):
    return (
        '<VRTDataset rasterXSize="5" rasterYSize="7"><VRTRasterBand dataType="Byte"><SimpleSource>'
        f'<SourceFilename relativeToVRT="1">{source}</SourceFilename></SimpleSource>'
        "</VRTRasterBand></VRTDataset>"
    )


@pytest.mark.parametrize(
    "text",
    [
        vrt("/vsicurl/{address}/a.tif"),
        vrt("{address}/a.tif"),
        vrt('NETCDF:"{address}/a.nc":cube'),
        vrt("inner.vrt"),
        '<GDAL_WMS><Service name="TMS"><ServerUrl>{address}/a.png</ServerUrl></Service></GDAL_WMS>',
        '<OGRVRTDataSource><OGRVRTLayer name="a"><SrcDataSource>{address}/a.json</SrcDataSource>'
        "</OGRVRTLayer></OGRVRTDataSource>",
    ],
    ids=["vsicurl", "url", "subdataset", "nested", "service", "vector"],
)
def test_a_virtual_file_leads_nowhere(tmp_path, scene, address, text):
    (tmp_path / "inner.vrt").write_text(vrt(f"{address}/a.tif"))
    (path := tmp_path / "a.vrt").write_text(text.format(address=address))
    for read in (read_scene, lambda path: read_labels(path, scene)):
        with pytest.raises(InputError, match="follows no address"):
            read(path)


def test_a_crs_or_a_schema_is_not_fetched(tmp_path, scene, address):
    content = json.loads(write_layer(tmp_path / "a.geojson", on_ground(BOXES)).read_text())
    content["crs"] = {"type": "link", "properties": {"href": f"{address}/crs"}}
    (tmp_path / "a.geojson").write_text(json.dumps(content))
    with pytest.raises(InputError, match="follows no address"):
        read_labels(tmp_path / "a.geojson", scene)
    path = write_layer(tmp_path / "a.gml", on_ground(BOXES))
    (tmp_path / "a.xsd").unlink()
    asked = f"{address}/wfs?SERVICE=WFS&amp;REQUEST=DescribeFeatureType&amp;TYPENAME=a"
    path.write_text(path.read_text().replace("a.xsd", asked))
    assert len(read_labels(path, scene)) == 16
    assert not (tmp_path / "a.gfs").exists()
