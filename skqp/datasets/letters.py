"""The letter recognition data, which ship with the package."""

import gzip
from importlib import resources
from typing import Any

import numpy as np
from sklearn.utils import Bunch


def load_letters(*, return_X_y: bool = False) -> Any:
    """Load 20,000 distorted capital letters, each described by 16 integers from 0 to 15.

    The usual split trains on the first 16,000 rows and tests on the last 4,000. The data are by
    David J. Slate (1991), UCI Machine Learning Repository, doi:10.24432/C5ZP40, CC BY 4.0.

    Parameters
    ----------
    return_X_y : bool, default=False
        Return ``(data, target)`` instead of a Bunch.

    Returns
    -------
    Bunch or tuple
        ``data`` of shape (20000, 16), ``target`` with the letters "A" to "Z", ``feature_names``,
        ``target_names``, and the credit in ``DESCR``.

    Examples
    --------
    >>> from skqp.datasets import load_letters
    >>> X, y = load_letters(return_X_y=True)
    >>> X.shape, "".join(y[:5])
    ((20000, 16), 'TIDNG')
    """
    folder = resources.files("skqp.datasets") / "data"
    text = gzip.decompress((folder / "letter-recognition.csv.gz").read_bytes()).decode()
    header, *lines = text.splitlines()
    data = np.loadtxt(lines, delimiter=",", usecols=range(1, 17))
    target = np.array([line[0] for line in lines])
    if return_X_y:
        return data, target
    return Bunch(
        data=data,
        target=target,
        feature_names=header.split(",")[1:],
        target_names=np.unique(target),
        DESCR=(folder / "README.md").read_text(encoding="utf-8"),
    )
