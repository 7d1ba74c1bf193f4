import hashlib
import io
import sys
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from PIL import Image

from skqp.datasets import coil, fetch_coil20

PIXELS = np.random.default_rng(0).integers(0, 256, (4, 128, 128), dtype=np.uint8)


@pytest.fixture
def archive(tmp_path):
    path = tmp_path / "coil-20-proc.zip"
    names = ["obj2__9", "obj2__10", "obj10__9", "obj10__10"]
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as folder:
        for name, pixels in sorted(zip(names, PIXELS, strict=True), key=lambda pair: pair[0]):
            file = io.BytesIO()
            Image.fromarray(pixels).save(file, "png")
            folder.writestr(f"coil-20-proc/{name}.png", file.getvalue())
        folder.writestr("__MACOSX/._obj2__9.png", "not an image")
    return path


class Handler(BaseHTTPRequestHandler):
    """Sends the server's `content`, with its `fault`."""

    def do_GET(self):
        content, fault = self.server.content, self.server.fault
        if fault == "absent":
            return self.send_error(404)
        if fault != "silent":
            self.send_response(200)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write({None: content, "corrupt": content[::-1]}.get(fault, content[:1000]))
        if fault in ("silent", "stalled"):
            self.rfile.read()  # until the client hangs up


@pytest.fixture
def server(archive, monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.content, server.fault = archive.read_bytes(), None
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(coil, "_URL", f"http://127.0.0.1:{server.server_port}/{archive.name}")
        monkeypatch.setattr(coil, "_SHA256", hashlib.sha256(server.content).hexdigest())
        yield server
        server.shutdown()
        thread.join()


def test_images_are_ordered_by_number_and_averaged(archive):
    loaded = fetch_coil20(archive)
    assert loaded.target.tolist() == [2, 2, 10, 10]
    assert loaded.pose.tolist() == [9, 10, 9, 10]
    np.testing.assert_allclose(loaded.images, PIXELS.reshape(4, 32, 4, 32, 4).mean(axis=(2, 4)))


def test_download_is_kept_and_replaces_a_damaged_copy(server, tmp_path):
    (tmp_path / "coil20").mkdir()
    (tmp_path / "coil20" / "coil-20-proc.zip").write_bytes(server.content[:1000])
    for server.fault in None, "absent":
        X, _ = fetch_coil20(size=128, data_home=tmp_path, return_X_y=True)
        np.testing.assert_array_equal(X, PIXELS.reshape(4, -1))
    assert [path.name for path in (tmp_path / "coil20").iterdir()] == ["coil-20-proc.zip"]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("silent", "timed out"),
        ("stalled", "timed out"),
        ("cut", "broke off"),
        ("corrupt", "checksum"),
        ("absent", "404"),
    ],
)
def test_a_failed_download_is_named_and_leaves_no_file(server, tmp_path, monkeypatch, fault, cause):
    server.fault = fault
    if cause == "timed out":
        monkeypatch.setattr(coil, "_PATIENCE", 0.1)
    with pytest.raises(OSError, match=f"{cause}.*local copy"):
        fetch_coil20(data_home=tmp_path / "home")
    assert not list((tmp_path / "home").rglob("*"))


def test_a_damaged_archive_is_named_or_still_right(archive):
    whole, expected, n_refused = archive.read_bytes(), fetch_coil20(archive).images, 0
    directory = whole.index(b"PK\x01\x02")
    for place in [*range(70), *range(directory, directory + 28), *range(-22, 0)]:
        damaged = bytearray(whole)
        damaged[place] ^= 0x87
        archive.write_bytes(damaged)
        try:
            images = fetch_coil20(archive).images
        except ValueError as error:
            n_refused += 1
            assert archive.name in str(error)  # noqa: PT017
        else:
            np.testing.assert_array_equal(images, expected)
    assert n_refused > 50


def test_bad_input_is_named(archive, tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="'size'"):
        fetch_coil20(archive, size=0)
    with pytest.raises(FileNotFoundError):
        fetch_coil20(tmp_path / "absent.zip")
    with zipfile.ZipFile(archive, "a") as folder:
        folder.writestr("obj3__0.png", "text")
    with pytest.raises(ValueError, match=r"obj3__0\.png"):
        fetch_coil20(archive)
    archive.write_bytes(archive.read_bytes()[:1000])
    with pytest.raises(ValueError, match="not a whole zip"):
        fetch_coil20(archive)
    zipfile.ZipFile(archive, "w").close()
    with pytest.raises(ValueError, match="no COIL images"):
        fetch_coil20(archive)
    monkeypatch.setitem(sys.modules, "PIL", None)
    with pytest.raises(ImportError, match="pip install pillow"):
        fetch_coil20(archive)


def test_real_archive_has_the_recorded_pixels(data_dir):
    pixels = fetch_coil20(data_dir / "coil-20-proc.zip", size=128).images.astype(np.uint8)
    assert hashlib.sha256(pixels.tobytes()).hexdigest() == (
        "7274cbacb79ea6c57340827c9f9301745a8e9b3173dea4aa828e00b49c42946c"
    )
