"""A page whose link fails says so within five seconds, and recovers by itself."""

import re
import socket
import threading
from contextlib import closing, suppress

from playwright.sync_api import expect

from tests.support.process import wait_for

# Notes when the page last heard anything, when it then greyed out, and how long a busy machine
# kept its timers waiting in between.
STOPWATCH = """
  const now = () => performance.now() / 1000;
  let [heardS, tickS, stallS] = [now(), now(), 0];
  window.EventSource = class extends EventSource {
    constructor(...parts) {
      super(...parts);
      this.addEventListener("state", () => ([heardS, stallS] = [now(), 0]));
    }
  };
  setInterval(() => {
    [stallS, tickS] = [stallS + Math.max(now() - tickS - 0.1, 0), now()];
    const greyed = document.querySelector(".stale #stale:not([hidden])");
    window.greyedAfterS = greyed && (window.greyedAfterS ?? now() - heardS - stallS);
  }, 50);
"""


class Relay:
    """The network between a browser and the station. When `up` is clear it swallows everything."""

    def __init__(self, port):
        self.up = threading.Event()
        self.up.set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}/"
        threading.Thread(target=self._accept, args=(port,), daemon=True).start()

    def _accept(self, port):
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                far = socket.create_connection(("127.0.0.1", port))
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink):
        # As when a router has forgotten it, a connection that met the outage never works again.
        is_dead = False
        with suppress(OSError), source:
            while data := source.recv(65_536):
                is_dead |= not self.up.is_set()
                if not is_dead:
                    sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()


def expect_stale(page):
    expect(page.locator("#stale")).to_contain_text(re.compile(r"This data is \d+ s old"))
    expect(page.locator("#stale")).to_be_visible()
    expect(page.locator("#condition")).to_have_text("Unknown")
    expect(page.locator("main")).to_have_css("filter", "grayscale(1)")
    assert wait_for(lambda: page.evaluate("window.greyedAfterS")) < 5


def expect_recovery(page):
    expect(page.locator("#bearing")).to_have_text("123.25°")
    expect(page.locator("#condition")).to_have_text("Healthy")
    expect(page.locator("#stale")).to_be_hidden()
    expect(page.locator("main")).to_have_css("filter", "none")


def test_link_that_goes_silent(rig, visit):
    with closing(Relay(rig.keep_feeding().port)) as relay:
        page = visit(relay.url, script=STOPWATCH, link_fails=True)
        expect(page.locator("#link")).to_have_text("Live")
        relay.up.clear()
        expect_stale(page)
        rig.fields["117450"] = {"bearing_deg": 123.25}
        relay.up.set()
        expect_recovery(page)


def test_server_that_restarts(rig, visit):
    page = visit(rig.keep_feeding().url, script=STOPWATCH, link_fails=True)
    expect(page.locator("#link")).to_have_text("Live")
    rig.dashboard.close()
    expect_stale(page)
    rig.fields["117450"] = {"bearing_deg": 123.25}
    rig.serve()
    expect_recovery(page)
