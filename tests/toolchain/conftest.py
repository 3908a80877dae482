import shutil
from importlib.util import find_spec

import pytest

from hsmm_stan.toolchain import sources
from tests.toolchain.support import TOY_FOLDER, FakeCompiler


@pytest.fixture
def toy(monkeypatch):
    """The toy program, built for real in the usual cache."""
    monkeypatch.setattr(sources, "FOLDER", TOY_FOLDER)


@pytest.fixture
def workshop(tmp_path, monkeypatch):
    """An editable copy of the toy sources and an empty cache, both with a space in their path."""
    folder = shutil.copytree(TOY_FOLDER, tmp_path / "my sources")
    monkeypatch.setattr(sources, "FOLDER", folder)
    monkeypatch.setenv("HSMM_STAN_CACHE", str(tmp_path / "my cache"))
    monkeypatch.delenv("HSMM_STAN_KERNEL_FLAGS", raising=False)
    return folder


@pytest.fixture
def compiler(workshop, tmp_path, monkeypatch):
    """The workshop under the bundled toolchain, with a compiler that only keeps a log."""
    if not find_spec("httpstan"):
        pytest.skip("the bundled toolchain needs httpstan")
    fake = FakeCompiler(tmp_path / "my compiler")
    monkeypatch.setenv("CXX", str(fake.path))
    monkeypatch.setenv("HSMM_STAN_TOOLCHAIN", "bundled")
    return fake
