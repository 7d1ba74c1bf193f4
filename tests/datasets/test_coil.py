import hashlib
import io
import sys
import threading
import zipfile
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest
from PIL import Image

from skqp.datasets import coil, fetch_coil20

PIXELS = np.random.default_rng(0).integers(0, 256, (4, 128, 128), dtype=np.uint8)


@pytest.fixture
def archive(tmp_path):
    path = tmp_path / "coil-20-proc.zip"
    names = ["obj2__9", "obj2__10", "obj10__9", "obj10__10"]
    with zipfile.ZipFile(path, "w") as folder:
        for name, pixels in sorted(zip(names, PIXELS, strict=True), key=lambda pair: pair[0]):
            file = io.BytesIO()
            Image.fromarray(pixels).save(file, "png")
            folder.writestr(f"coil-20-proc/{name}.png", file.getvalue())
        folder.writestr("__MACOSX/._obj2__9.png", "not an image")
    return path


@pytest.fixture
def served(archive, monkeypatch):
    handler = partial(SimpleHTTPRequestHandler, directory=archive.parent)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(coil, "_URL", f"http://127.0.0.1:{server.server_port}/{archive.name}")
        yield archive
        server.shutdown()
        thread.join()


def test_images_are_ordered_by_number_and_averaged(archive):
    loaded = fetch_coil20(archive)
    assert loaded.target.tolist() == [2, 2, 10, 10]
    assert loaded.pose.tolist() == [9, 10, 9, 10]
    np.testing.assert_allclose(loaded.images, PIXELS.reshape(4, 32, 4, 32, 4).mean(axis=(2, 4)))


def test_download_is_verified_and_kept(served, tmp_path, monkeypatch):
    monkeypatch.setattr(coil, "_SHA256", hashlib.sha256(served.read_bytes()).hexdigest())
    for _ in range(2):
        X, _ = fetch_coil20(size=128, data_home=tmp_path / "home", return_X_y=True)
        np.testing.assert_array_equal(X, PIXELS.reshape(4, -1))
        served.unlink(missing_ok=True)


def test_download_with_another_checksum_is_refused(served, tmp_path):
    with pytest.raises(OSError, match=r"checksum.*local copy"):
        fetch_coil20(data_home=tmp_path / "home")
    assert not list((tmp_path / "home" / "coil20").iterdir())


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
