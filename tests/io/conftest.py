import warnings

import pytest

from hsmm_stan import read
from hsmm_stan.errors import DataWarning


@pytest.fixture
def write(tmp_path):
    """Put text or bytes in a file whose name says nothing about its format."""

    def write(content):
        path = tmp_path / "recording.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def load(write):
    """Read content, insisting on exactly one warning that matches `warns`, or else on none."""

    def load(content, warns=None, **options):
        if warns is None:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                return read(write(content), **options)
        with pytest.warns(DataWarning, match=warns) as caught:
            frame = read(write(content), **options)
        assert len(caught) == 1
        return frame

    return load
