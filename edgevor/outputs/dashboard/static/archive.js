// What the station has kept: the alarm log, and the files to download.

import { $, address, get, getJson, html, mark, setMark, setText, syncChildren } from "./dom.js";
import { alarmName, bytes, dateTime, duration, isoTime, sentence } from "./format.js";

const RELOAD_MS = 20_000;
const REPORT_TIMEOUT_S = 900;

const fileRow = (action) => html("li", {}, html("span", {}, html("span"), html("small")), action);

function describe(row, title, detail) {
  setText(row.firstChild.firstChild, title);
  setText(row.firstChild.lastChild, detail);
}

const simulatedNote = ({ source }) => (source === "simulated" ? " (simulated)" : "");

export class Archive {
  #changes = null;
  #dueMs = 0;
  #beacon = null;
  #rangeIsTyped = false;
  #making = false;

  constructor() {
    for (const field of [$("csv-start"), $("csv-end")]) {
      field.addEventListener("focus", () => (this.#rangeIsTyped = true));
      field.addEventListener("input", () => this.#linkCsv());
    }
  }

  update(state, beacon) {
    this.#beacon = beacon;
    this.#linkCsv();
    if (state.alarm_changes === this.#changes && (performance.now() < this.#dueMs || document.hidden)) return;
    this.#changes = state.alarm_changes;
    this.#dueMs = performance.now() + RELOAD_MS;
    this.#load(state.beacons.length > 1);
  }

  // The CSV covers what the history shows, until the viewer turns to its fields.
  followRange(startS, endS) {
    if (this.#rangeIsTyped) return;
    $("csv-start").value = isoTime(Math.floor(startS)).slice(0, 19);
    $("csv-end").value = isoTime(Math.ceil(endS)).slice(0, 19);
    this.#linkCsv();
  }

  #linkCsv() {
    const [start, end] = [$("csv-start").value, $("csv-end").value];
    const backwards = start && end && Date.parse(`${end}Z`) <= Date.parse(`${start}Z`);
    $("csv-end").setCustomValidity(backwards ? "The end must be later than the start." : "");
    setText($("csv"), backwards ? "The end must follow the start" : "Download CSV");
    if (backwards) $("csv").removeAttribute("href");
    else $("csv").href = address("download/csv", { beacon: this.#beacon ?? "", start, end });
  }

  async #load(severalBeacons) {
    try {
      this.#showLog((await getJson("api/alarms")).alarms, severalBeacons);
      setText($("log-note"), "");
    } catch {
      setText($("log-note"), "Not up to date");
      this.#dueMs = performance.now() + RELOAD_MS / 10;
    }
    // The Station card tells of a store that fails; these lists keep what they had.
    await getJson("api/evidence").then(({ evidence }) => this.#showEvidence(evidence), () => {});
    await getJson("api/flights").then(({ flights }) => this.#showFlights(flights), () => {});
  }

  #showLog(alarms, severalBeacons) {
    $("log-empty").hidden = alarms.length > 0;
    const create = () => html("tr", {}, html("td"), html("td", {}, mark()), html("td"), html("td"));
    syncChildren($("log"), alarms, create, ({ children: [time, change, name, detail] }, alarm) => {
      setText(time, alarm.time ? dateTime(alarm.time) : `at ${duration(alarm.elapsed_s)}`);
      setMark(change.firstChild, alarm.state === "raised" ? alarm.severity : "healthy", sentence(alarm.state));
      setText(name, (severalBeacons ? `${alarm.beacon}: ` : "") + alarmName(alarm.alarm));
      setText(detail, alarm.message + simulatedNote(alarm));
    });
  }

  #showEvidence(evidence) {
    $("evidence-empty").hidden = evidence.length > 0;
    syncChildren($("evidence"), evidence, () => fileRow(html("a", { class: "button", download: "" }, "SigMF")), (row, one) => {
      describe(row, one.alarms.map(alarmName).join(", ") || one.name, `${dateTime(one.time)} · ${one.beacon} · ${bytes(one.size_bytes)}`);
      row.lastChild.href = address("download/evidence", { name: one.name });
      row.lastChild.setAttribute("aria-label", `Download ${one.name} as SigMF`);
    });
  }

  #showFlights(flights) {
    $("flights-part").hidden = flights.length === 0;
    const create = () => {
      const button = html("button", { type: "button" }, "Report");
      button.addEventListener("click", () => this.#makeReport(button.value));
      return fileRow(button);
    };
    syncChildren($("flights"), flights, create, (row, flight) => {
      const lengthS = (Date.parse(flight.end) - Date.parse(flight.start)) / 1000;
      describe(row, `Flight ${flight.flight}${simulatedNote(flight)}`, `${dateTime(flight.start)} · ${duration(lengthS)}`);
      row.lastChild.value = flight.flight;
      row.lastChild.setAttribute("aria-label", `Make the report of flight ${flight.flight}`);
    });
  }

  // A plain link would give no sign of life while the report is made, nor the reason if it fails.
  async #makeReport(flight) {
    if (this.#making) return;
    this.#making = true;
    setText($("download-note"), `Making the report of flight ${flight}. A long flight takes some minutes…`);
    try {
      const response = await get("download/report", { flight }, REPORT_TIMEOUT_S);
      const name = response.headers.get("Content-Disposition").match(/"(.+)"/)[1];
      const href = URL.createObjectURL(await response.blob());
      html("a", { href, download: name }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
      setText($("download-note"), `Saved ${name}.`);
    } catch (error) {
      setText($("download-note"), error.message);
    }
    this.#making = false;
  }
}
