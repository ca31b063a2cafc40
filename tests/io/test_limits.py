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
from hsijax.io.files import archives, markup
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


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.zip", lambda: zipped({"a.tif": bytes(2**23)}), "unpacks to more than 1 MB"),
        ("a.xlsx", lambda: zipped({"sheet.xml": bytes(2**23)}), "unpacks to more than 1 MB"),
        ("a.csv.gz", lambda: gzip.compress(bytes(2**23)), "unpacks to more than 1 MB"),
        ("a.zip", lambda: zipped({"b.zip": zipped({"a.tif": bytes(2**23)})}), "unpacks to more"),
        ("a.zip", lambda: zipped(dict.fromkeys(map(str, range(30)), "")), "more than 20 files"),
        ("a.zip", lambda: nested(5), "nests more than 3 archives"),
        ("a.zip", lambda: zipped({"a/" * 40 + "b": ""}), "nests more than 32 folders"),
        ("a.zip", lambda: zipped({"../../out.csv": "x"}), "outside the folder"),
        ("a.zip", lambda: zipped({"a.csv": "row,col,class"})[:-30], "cut short"),
    ],
)
def test_an_archive_past_a_limit_is_refused_and_leaves_nothing(
    tmp_path, scratch, scene, monkeypatch, name, content, message
):
    monkeypatch.setattr(archives, "FREE_BYTES", 2**20)
    monkeypatch.setattr(archives, "MAX_RATIO", 100)
    monkeypatch.setattr(archives, "MAX_MEMBERS", 20)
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


@pytest.mark.parametrize("root", ["kml", "RegionsOfInterest"])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<{root}>" + "<a>" * 200 + "</a>" * 200 + "</{root}>", "nests more than 100"),
        ('<!DOCTYPE {root} [<!ENTITY a "b">]><{root}>&a;</{root}>', "defines entities"),
        ("<{root}>" + "<a/>" * 2000 + "</{root}>", "more than 1,000 elements"),
        ("<{root}>" + " " * 2**20 + "</{root}>", "larger than 1 MB"),
    ],
    ids=["depth", "entities", "elements", "size"],
)
def test_xml_past_a_limit_is_refused(tmp_path, scene, monkeypatch, root, text, message):
    monkeypatch.setattr(markup, "MAX_ELEMENTS", 1000)
    monkeypatch.setattr(markup, "MAX_XML_BYTES", 2**20)
    (path := tmp_path / f"a.{'kml' if root == 'kml' else 'xml'}").write_text(text.format(root=root))
    with pytest.raises(InputError, match=message):
        read_labels(path, scene)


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
