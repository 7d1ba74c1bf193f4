"""The COIL-20 photographs, read from an archive or downloaded."""

import hashlib
import re
import zipfile
import zlib
from http.client import HTTPException
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.request import urlopen

import numpy as np
from sklearn.datasets import get_data_home
from sklearn.utils import Bunch

from skqp.solvers.common.parameters import check_integer
from skqp.solvers.common.result import FloatArray

_URL = "https://www.cs.columbia.edu/CAVE/databases/SLAM_coil-20_coil-100/coil-20/coil-20-proc.zip"
_SHA256 = "517c5594820eb40066ba0ff6842e7f09392bf7fde849bf9cb9c28445b0f29e88"
_PATIENCE = 30  # seconds without a byte from the server
# What zipfile and its decompressors raise for damaged bytes.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError)
_IMAGE_NAME = re.compile(r"(?:^|/)obj(\d+)__(\d+)\.png$")
_CREDIT = (
    "Columbia Object Image Library (COIL-20), processed: 20 objects, each photographed in 72 poses "
    "5 degrees apart. By S. A. Nene, S. K. Nayar and H. Murase (1996), Columbia University."
)


def fetch_coil20(
    archive: str | PathLike[str] | None = None,
    size: int = 32,
    *,
    data_home: str | PathLike[str] | None = None,
    return_X_y: bool = False,
) -> Any:
    """Load COIL-20: grey photographs of 20 objects, each in 72 poses. It needs Pillow.

    The images are by Nene, Nayar and Murase (1996), Columbia University.

    Parameters
    ----------
    archive : path, default=None
        A local ``coil-20-proc.zip``. Without one, Columbia's archive (13 MB) is downloaded once
        and verified by its checksum. A server that is silent for 30 seconds is an error.
    size : int, default=32
        The side of an image in pixels, at most the original 128. Pixels are averaged.
    data_home : path, default=None
        The folder for downloads; by default scikit-learn's.
    return_X_y : bool, default=False
        Return ``(data, target)`` instead of a Bunch.

    Returns
    -------
    Bunch or tuple
        Ordered by object, then pose: ``data`` of shape (1440, size * size) with grey levels from 0
        to 255, the same as ``images`` of shape (1440, size, size), the object's number from 1 to
        20 as ``target``, ``pose`` from 0 to 71, and the credit in ``DESCR``.

    Examples
    --------
    >>> from skqp.datasets import fetch_coil20
    >>> fetch_coil20("coil-20-proc.zip").data.shape  # doctest: +SKIP
    (1440, 1024)
    """
    check_integer("size", size, at_least=1, at_most=128)
    try:
        import PIL  # noqa: F401
    except ImportError as error:
        raise ImportError("fetch_coil20 needs Pillow: run `pip install pillow`.") from error
    path = _download(data_home) if archive is None else Path(archive)
    try:
        with zipfile.ZipFile(path) as folder:
            names = {
                (int(match[1]), int(match[2])): name
                for name in folder.namelist()
                if (match := _IMAGE_NAME.search(name))
            }
            if not names:
                raise ValueError(f"{path} holds no COIL images, with names like obj1__0.png.")
            images = np.array([_read_image(folder, names[key], size) for key in sorted(names)])
    except _DAMAGE as error:
        raise ValueError(f"{path} is not a whole zip archive: {error}.") from error
    target, pose = np.array(sorted(names)).T.copy()
    data = images.reshape(len(images), -1)
    if return_X_y:
        return data, target
    return Bunch(data=data, images=images, target=target, pose=pose, DESCR=_CREDIT)


def _download(data_home: str | PathLike[str] | None) -> Path:
    path = Path(get_data_home(data_home)) / "coil20" / "coil-20-proc.zip"
    if path.exists() and _is_intact(path.read_bytes()):
        return path
    path.unlink(missing_ok=True)
    try:
        with urlopen(_URL, timeout=_PATIENCE) as response:
            content = response.read()
        if not _is_intact(content):
            raise OSError("what arrived has another checksum")
    except (OSError, HTTPException) as error:
        cause = error if isinstance(error, OSError) else f"the reply broke off ({error!r})"
        raise OSError(
            f"Could not download {_URL}: {cause}. Try again, or pass a local copy as `archive`."
        ) from error
    path.parent.mkdir(exist_ok=True)
    with TemporaryDirectory(dir=path.parent) as folder:  # so that nobody sees half a file
        draft = Path(folder, path.name)
        draft.write_bytes(content)
        return draft.replace(path)


def _is_intact(content: bytes) -> bool:
    return hashlib.sha256(content).hexdigest() == _SHA256


def _read_image(folder: zipfile.ZipFile, name: str, size: int) -> FloatArray:
    from PIL import Image

    try:
        with folder.open(name) as file, Image.open(file) as image:
            small = image.convert("F").resize((size, size), Image.Resampling.BOX)
    except (OSError, SyntaxError, ValueError) as error:
        raise ValueError(f"{name} in {folder.filename} is not a readable image.") from error
    return np.asarray(small, dtype=np.float64)
