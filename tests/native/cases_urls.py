"""Libraries that have rows for paths, given a URL. They run in a network namespace."""

import contextlib
import os

import pytest
import world

OPEN, AWAY = world.Server(), world.Server(("198.18.0.1", 0))
world.servers[:] = [AWAY]
os.environ.update(AWS_ACCESS_KEY_ID="dummy", AWS_SECRET_ACCESS_KEY="dummy")
for _name in [name for name in os.environ if name.lower().endswith("_proxy")]:
    del os.environ[_name]


def in_a_store(rasterio, at):
    with rasterio.Env(AWS_S3_ENDPOINT=at, AWS_HTTPS="NO", AWS_VIRTUAL_HOSTING="FALSE"):
        rasterio.open("/vsis3/b/e.tif")


WAYS = {
    "rasterio url": lambda m, at: m.open(f"http://{at}/a.tif"),
    "rasterio virtual": lambda m, at: m.open(f"/vsizip//vsicurl/http://{at}/b.zip/a.tif"),
    "rasterio archive": lambda m, at: m.open(f"zip+http://{at}/c.zip!a.tif"),
    "rasterio driver": lambda m, at: m.open(f"WMS:http://{at}/d"),
    "rasterio store": in_a_store,
    "rasterio.shutil exists": lambda m, at: m.exists(f"http://{at}/f.tif"),
    "pyogrio url": lambda m, at: m.read_info(f"http://{at}/g.gpkg"),
    "netCDF4 url": lambda m, at: m.Dataset(f"http://{at}/a.nc#mode=bytes"),
    "cv2 stream": lambda m, at: m.VideoCapture(f"http://{at}/a.avi"),
}


def attempt(way, server):
    module = pytest.importorskip(way.split()[0])
    with contextlib.suppress(Exception):  # the server speaks no protocol of theirs
        WAYS[way](module, "{}:{}".format(*server.address))


@pytest.mark.medium
@pytest.mark.parametrize("way", WAYS)
def test_a_medium_test_reaches_this_machine(way):
    before = OPEN.hits
    attempt(way, OPEN)
    assert OPEN.hits > before


@pytest.mark.medium
@pytest.mark.parametrize("way", WAYS)
def test_caught_leaving_this_machine(way):
    attempt(way, AWAY)


@pytest.mark.small
def test_a_file_in_memory_has_no_server():
    with pytest.importorskip("rasterio").MemoryFile() as file:
        file.open(driver="GTiff", width=1, height=1, count=1, dtype="uint8").close()
        assert file.exists()
