import string

import numpy as np

from skqp.datasets import load_letters


def test_letters_match_their_published_description():
    letters = load_letters()
    assert letters.data.shape == (20000, 16)
    assert len(letters.feature_names) == 16
    assert "".join(letters.target_names) == string.ascii_uppercase
    assert np.count_nonzero(letters.target == "A") == 789
    assert letters.data[0].tolist() == [2, 8, 3, 5, 1, 8, 13, 0, 6, 6, 10, 8, 0, 8, 0, 8]
    assert "Slate" in letters.DESCR

    X, y = load_letters(return_X_y=True)
    np.testing.assert_array_equal(X, letters.data)
    np.testing.assert_array_equal(y, letters.target)
