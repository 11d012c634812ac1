from contextlib import ExitStack, closing

import pytest
from playwright.sync_api import expect

from tests.support.browser import Visit, chromium
from tests.support.dashboard import Rig

expect.set_options(timeout=60_000)


@pytest.fixture
def make_rig(tmp_path):
    with ExitStack() as stack:
        yield lambda **flags: stack.enter_context(closing(Rig(tmp_path / "state", **flags)))


@pytest.fixture
def rig(make_rig):
    return make_rig(expect_bearing=123)


# Playwright keeps an event loop running in this thread, which other modules must not meet.
@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def visit(browser):
    """Opens pages, none of which may complain or ask anything of another server.

    Chromium itself logs each connection that fails, which is allowed where a test cuts the link.
    """
    visits = []

    def open_page(url, *, link_fails=False, **options):
        visits.append((Visit(browser, url, **options), link_fails))
        return visits[-1][0].page

    yield open_page
    for one, link_fails in visits:
        errors = [error for error in one.errors if not (link_fails and "net::ERR_" in error)]
        one.context.close()
        assert errors == []
        assert one.outside_requests == []
