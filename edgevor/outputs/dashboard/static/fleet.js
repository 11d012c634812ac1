// The fleet page: every beacon on the broker, worst first.

import { $, html, mark, setMark, setText, syncChildren } from "./dom.js";
import { DASH, alarmText, bearing, count, counted, dateTime, duration, fixed, sentence, sigma } from "./format.js";
import { Link } from "./link.js";
import { startTheme } from "./theme.js";
import { showNoVerdict, showVerdict } from "./verdict.js";

// More rows than this would make a phone stutter, and the worst come first.
const MAX_ROWS = 200;
// Each state, and the mark that it wears. Only a real beacon, heard live, wears the healthy one.
const MARKS = new Map([
  ["alarm", "alarm"],
  ["silent", "alarm"],
  ["impaired", "impaired"],
  ["warning", "warning"],
  ["waiting", "none"],
  ["simulated", "none"],
  ["replayed", "none"],
  ["healthy", "healthy"],
]);

let fleet = null;
let onlyState = null;

function showCounts() {
  const create = () => {
    const button = html("button", { type: "button" }, html("strong"), mark());
    button.addEventListener("click", () => {
      onlyState = onlyState === button.value ? null : button.value;
      showCounts();
      showRows();
    });
    return button;
  };
  syncChildren($("counts"), [...MARKS], create, (button, [state, shape]) => {
    const beacons = fleet.counts[state] ?? 0;
    button.value = state;
    button.classList.toggle("zero", beacons === 0);
    button.setAttribute("aria-pressed", state === onlyState);
    setText(button.firstChild, count(beacons));
    setMark(button.lastChild, shape, sentence(state));
  });
}

function detail({ reason, alarms }) {
  const repeatsAlarms = alarms.some((alarm) => reason.endsWith(alarm.message || alarm.alarm));
  return [!repeatsAlarms && reason, ...alarms.map(alarmText)].filter(Boolean).join(" · ");
}

function showRows() {
  const sought = $("filter").value.trim().toLowerCase();
  const matches = fleet.beacons.filter(
    (one) => (onlyState ?? one.state) === one.state && [one.station, one.beacon, one.ident].join(" ").toLowerCase().includes(sought),
  );
  const cell = (kind = "") => html("td", { class: kind });
  const create = () => html("tr", {}, html("td", {}, mark()), cell(), cell(), cell(), cell("number"), cell("number"), cell("number"), cell("number"), cell());
  syncChildren($("rows"), matches.slice(0, MAX_ROWS), create, (row, one) => {
    row.classList.toggle("is-simulated", one.source === "simulated");
    setMark(row.querySelector(".mark"), MARKS.get(one.state), sentence(one.state));
    const age = Number.isFinite(one.age_s) ? duration(one.age_s) : "";
    const texts = [one.station, one.beacon ?? DASH, one.ident ?? DASH, bearing(one.bearing_deg), sigma(one.sigma_deg), fixed(one.cn0_dbhz, 1), age, detail(one)];
    row.children[1].title = one.station;
    texts.forEach((text, column) => setText(row.children[column + 1], text));
  });
  let note = "";
  if (!matches.length) note = fleet.beacons.length ? "No beacon matches." : "No station has been heard on this broker.";
  if (matches.length > MAX_ROWS) note = `The worst ${MAX_ROWS} of ${count(matches.length)} are shown. Search to see the others.`;
  setText($("rows-note"), note);
}

function show(latest) {
  fleet = latest;
  const { broker, beacons } = fleet;
  const simulated = beacons.filter((one) => one.source === "simulated").length;
  $("simulated").hidden = simulated === 0;
  setText($("simulated-count"), `${count(simulated)} of ${counted(beacons.length, "beacon")}`);
  setText($("clock"), `${dateTime(fleet.time)} UTC`);
  setText($("broker"), [broker.url, fleet.malformed && `${counted(fleet.malformed, "malformed message")} ignored`].filter(Boolean).join(" · "));
  const stations = new Set(beacons.map((one) => one.station)).size;
  const lines = [`${count(fleet.counts.healthy ?? 0)} of ${counted(beacons.length, "beacon")} healthy, at ${counted(stations, "station")}.`];
  if (!broker.connected) lines.unshift(`No connection to the broker${broker.problem ? `: ${broker.problem}` : "."}`);
  showVerdict(MARKS.get(fleet.state) ?? "none", lines, "Fleet", "", sentence(fleet.state));
  showCounts();
  showRows();
}

startTheme();
$("filter").addEventListener("input", () => fleet && showRows());
new Link({ state: show, lost: showNoVerdict });
