"""The report in Chromium."""

import re

import pytest

from tests.support.browser import PHONE, Visit, chromium
from tests.support.flights import PLACED, ideal_records, store
from tests.support.process import edgevor

NAME = "<b onclick=x>$x^$ &amp;"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    keys = "motion=paper&approach=50&distance=5000&speed=60&misalignment=2.5"
    state = store(folder / NAME, ideal_records(f"{keys}&at=80&on=false&at=90&on=true", 140))
    assert edgevor("flight", state, *PLACED, "--out", folder / "report.html").returncode == 0
    return (folder / "report.html").as_uri()


def test_it_opens_offline_says_what_it_found_and_prints(report):
    with chromium() as browser:
        visit = Visit(browser, report, offline=True)
        page, text = visit.page, visit.page.inner_text("body")
        assert visit.errors == []
        assert [url for url in visit.requests if not url.startswith("data:")] == [report]
        drawn = page.evaluate("[...document.images].map(image => image.naturalWidth > 0)")
        assert drawn == [True] * 8

        assert text.startswith("SIMULATED DATA")
        assert page.inner_text(".headline") == "A limit is exceeded."
        assert re.search(r"\+2\.[45]\d°\s+EXCEEDED", page.inner_text(".tile.exceeded"))
        assert page.locator(".legs tbody tr").count() == 2
        assert re.search(r"No bearing from the signal\s+gap\s+10 s\s+10:01:20–10:01:30", text)
        assert NAME in text
        assert not re.search(r"\b(nan|inf)\b", text)
        assert 4 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 7

        phone = Visit(browser, report, **PHONE).page
        assert phone.evaluate("document.documentElement.scrollWidth") <= 360
