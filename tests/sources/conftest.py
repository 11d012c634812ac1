import pytest

from tests.support import librtlsdr


@pytest.fixture(scope="session")
def library(tmp_path_factory):
    return librtlsdr.build(tmp_path_factory.mktemp("librtlsdr"))


@pytest.fixture
def plug_in(library, tmp_path, monkeypatch):
    """Makes a stand-in dongle, which every process started from then on finds."""

    def make(library=library, **options):
        dongle = librtlsdr.StandIn(library, tmp_path / "dongle", **options)
        for name, value in dongle.variables.items():
            monkeypatch.setenv(name, value)
        return dongle

    return make
