// The event stream, and the page's honesty about it.
//
// Ages come from differences on one clock, so it doesn't matter what time the viewer's device
// or the station thinks it is.

import { $, address, setMark, setText } from "./dom.js";
import { duration } from "./format.js";

// States come at least once a second.
const STALE_AFTER_S = 3;
// A link that has gone silent raises no error, so a new one is tried after this long.
const RETRY_AFTER_S = 5;
const RETRY_REFUSED_AFTER_S = 1.5;
// Far more than two crystals drift apart.
const DRIFT = 1e-3;

// The monotonic clock may stand still while a phone sleeps, and the wall clock may be set back.
function stopwatch() {
  const [monotonicMs, wallMs] = [performance.now(), Date.now()];
  return () => Math.max(performance.now() - monotonicMs, Date.now() - wallMs) / 1000;
}

export class Link {
  stale = true;
  #handlers;
  #query;
  #source;
  #sinceOpened;
  #sinceState = null;
  #sinceHeard;
  #uptimeS = null;
  #lagS = 0;

  // `handlers` has a function for each event's name, and `lost`, called while the data is stale.
  constructor(handlers, query = {}) {
    this.#handlers = handlers;
    this.open(query);
    setInterval(() => this.#check(), 250);
    document.addEventListener("visibilitychange", () => this.#check());
  }

  open(query = this.#query) {
    this.#source?.close();
    this.#query = query;
    this.#uptimeS = null;
    this.#sinceOpened = this.#sinceHeard = stopwatch();
    const source = (this.#source = new EventSource(address("api/events", query)));
    source.addEventListener("error", () => source.close());
    source.addEventListener("state", (event) => this.#receive(JSON.parse(event.data)));
    source.addEventListener("spectrum", (event) => this.#handlers.spectrum?.(JSON.parse(event.data)));
  }

  #receive(state) {
    // States that arrive further apart than they were made have been held up on the way.
    const waitedS = this.#uptimeS === null ? 0 : this.#sinceState() * (1 - DRIFT) - (state.uptime_s - this.#uptimeS);
    this.#lagS = this.#uptimeS === null ? 0 : Math.max(0, this.#lagS + waitedS);
    this.#uptimeS = state.uptime_s;
    this.#sinceState = this.#sinceHeard = stopwatch();
    this.#check();
    if (!this.stale) this.#handlers.state(state);
  }

  #check() {
    const ageS = this.#sinceState ? this.#sinceState() + this.#lagS : null;
    this.stale = ageS === null || ageS > STALE_AFTER_S;
    const lost = this.stale && (ageS !== null || performance.now() > STALE_AFTER_S * 1000);
    document.body.classList.toggle("stale", this.stale);
    $("stale").hidden = !lost;
    if (lost) {
      setText($("stale-age"), ageS === null ? "No data yet." : `This data is ${duration(ageS)} old.`);
      setMark($("link"), "none", "Offline");
      this.#handlers.lost();
    } else {
      setMark($("link"), this.stale ? "none" : "healthy", this.stale ? "Connecting" : "Live");
    }
    const refused = this.#source.readyState === EventSource.CLOSED && this.#sinceOpened() > RETRY_REFUSED_AFTER_S;
    if (refused || this.#sinceHeard() + (this.#uptimeS === null ? 0 : this.#lagS) > RETRY_AFTER_S) this.open();
  }
}
