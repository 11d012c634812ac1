// The station page: hands each state to the cards.

import { Archive } from "./archive.js";
import { Compass } from "./compass.js";
import { $, html, mark, setFacts, setMark, setText, syncChildren } from "./dom.js";
import { DASH, alarmText, bearing, dateTime, duration, fixed, megahertz, sentence, sigma, signed, wrap180 } from "./format.js";
import { showHealth, troubles } from "./health.js";
import { History } from "./history.js";
import { Link } from "./link.js";
import { Signal } from "./signal.js";
import { Spectrum } from "./spectrum.js";
import { startTheme } from "./theme.js";
import { Track } from "./track.js";
import { showNoVerdict, showVerdict } from "./verdict.js";

const FLAG_NOTES = new Map([
  ["uncalibrated", "Uncalibrated: changes of bearing hold, the bearing itself does not."],
  ["cone_of_silence", "Overhead the beacon, in its cone of silence."],
]);

startTheme();
const compass = new Compass($("compass"));
const archive = new Archive();
const history = new History((startS, endS) => archive.followRange(startS, endS));
const signal = new Signal();
const spectrum = new Spectrum();
const track = new Track();

let state = null;
const wanted = () => new URLSearchParams(location.hash.slice(1)).get("beacon") ?? "";
const chosen = () => state?.beacons.find((one) => one.beacon === wanted()) ?? state?.beacons[0];
const origin = () => (state.simulated ? "SIMULATED" : state.replayed ? "RECORDED" : "");
const hasSamples = (beacon) => beacon.current && !beacon.record.flags.includes("no_samples");

function reasons(beacon) {
  const { record, alarms, condition } = beacon;
  if (!state.samples_flowing) {
    const since = record && !beacon.current && beacon.age_s > record.interval_s + 1 ? ` The last record is ${duration(beacon.age_s)} old.` : "";
    return [`No samples are arriving, so nothing is known of the beacon.${since}`];
  }
  if (!record) return ["Waiting for the first record."];
  if (!beacon.current) return [`The last record is ${duration(beacon.age_s)} old.`];
  const raised = new Set(alarms.map((alarm) => alarm.alarm));
  const told = alarms
    .filter((alarm) => !(alarm.alarm.endsWith("_warning") && raised.has(alarm.alarm.slice(0, -"_warning".length))))
    .map(alarmText);
  if (told.length) return told;
  if (record.flags.includes("clipping")) return ["The receiver is clipping."];
  if (record.bearing_deg === null) return [record.status === "acquiring" ? "Acquiring the signal." : "No signal."];
  if (condition === "warning") return ["A reading is near or past its limit."];
  if (condition === "impaired") return ["The monitor cannot judge the beacon at present."];
  if (state.mode === "airborne") return [record.latitude_deg === null ? "Logging with no position, so the report will need a GPS track." : "Logging. Ground alarms are off."];
  return [beacon.limits.bearing_deg.expected === null ? "No alarms. The bearing is not watched: no expected bearing is set." : "All readings are within limits."];
}

function showCondition() {
  const notes = (beacon) => [...reasons(beacon), ...(beacon.record?.flags ?? []).flatMap((flag) => FLAG_NOTES.get(flag) ?? [])];
  const unwell = state.beacons.filter((one) => one.condition !== "healthy");
  let lines = ["Waiting for the first record."];
  if (state.beacons.length > 1 && unwell.length && state.samples_flowing) {
    lines = unwell.flatMap((one) => notes(one).map((text) => `${one.beacon} · ${text}`));
  } else if (chosen()) {
    lines = notes(chosen());
  }
  if (!state.samples_flowing && state.health?.source.problem) lines.push(`Source: ${state.health.source.problem}`);
  const ownTroubles = troubles(state.health);
  if (ownTroubles.length) lines.push(`Check this station. ${ownTroubles.join(" · ")}`);
  showVerdict(state.condition, lines, state.station, origin());
}

function showTabs() {
  $("beacons").hidden = state.beacons.length < 2;
  const create = () => {
    const button = html("button", { type: "button" }, mark(), html("span"));
    button.addEventListener("click", () => (location.hash = new URLSearchParams({ beacon: button.value })));
    return button;
  };
  syncChildren($("beacons"), state.beacons, create, (button, beacon) => {
    button.value = beacon.beacon;
    button.setAttribute("aria-pressed", beacon === chosen());
    setMark(button.firstChild, beacon.condition, `${beacon.beacon} · ${beacon.condition}`);
    setText(button.lastChild, bearing(beacon.current ? beacon.record.bearing_deg : null));
  });
}

function showBearing({ beacon, frequency_hz, limits, record: last, current }) {
  const record = current ? last : null;
  const [bearingDeg, expectedDeg] = [record?.bearing_deg ?? null, limits.bearing_deg.expected];
  const named = beacon !== (frequency_hz ? String(Math.round(frequency_hz / 1e3)) : "unknown");
  setText($("beacon-name"), [named && beacon, frequency_hz && megahertz(frequency_hz)].filter(Boolean).join(" · "));
  compass.show(bearingDeg, record?.sigma_deg, expectedDeg);
  setText($("bearing"), bearing(bearingDeg));
  setText($("sigma"), bearingDeg === null ? "no bearing" : sigma(record.sigma_deg));
  setText($("ident"), record?.ident ?? "");
  setText($("tag"), record?.flags.includes("uncalibrated") && !state.simulated ? "UNCALIBRATED" : origin());
  setText($("best-name"), record?.method === "conventional" ? "Best estimate" : "Divided");

  const gain = record?.method === "divided" ? record.conventional_sigma_deg / record.sigma_deg : null;
  const facts = [
    ["Method", record?.method ? sentence(record.method) + (gain >= 1.1 ? `, σ ÷ ${fixed(gain, 1)}` : "") : DASH],
    ["Conventional", Number.isFinite(record?.conventional_deg) ? `${bearing(record.conventional_deg)} ${sigma(record.conventional_sigma_deg)}` : DASH],
  ];
  if (expectedDeg !== null) {
    facts.push(["Expected ▽", bearing(expectedDeg)], ["Deviation", signed(bearingDeg === null ? null : wrap180(bearingDeg - expectedDeg), 2, "°")]);
  } else if (state.mode === "airborne" || Number.isFinite(record?.gps_bearing_deg)) {
    facts.push(["Error against GPS", signed(record?.error_deg, 2, "°")], ["Slant range", fixed(record?.distance_m && record.distance_m / 1e3, 1, " km")]);
  }
  setFacts($("bearing-facts"), facts);
}

function show() {
  setText($("station"), state.station === "edgevor" ? "station" : state.station);
  setText($("clock"), `${dateTime(state.utc_s)} UTC`);
  setText($("version"), state.version);
  $("simulated").hidden = !state.simulated;
  $("replayed").hidden = origin() !== "RECORDED";
  showCondition();
  showTabs();
  showHealth(state.health, state.health_age_s);
  const beacon = chosen();
  archive.update(state, beacon?.beacon);
  if (!beacon) return;
  showBearing(beacon);
  signal.show({ ...beacon, record: beacon.current ? beacon.record : null });
  if (!hasSamples(beacon)) spectrum.clear();
  track.update(beacon, state.mode === "airborne");
  const { low, high } = beacon.limits.bearing_deg;
  history.update(beacon.beacon, state.utc_s, [low, high].filter(Number.isFinite));
}

const link = new Link(
  {
    state(latest) {
      // The station was upgraded while this page was open.
      if (state && latest.version !== state.version) location.reload();
      state = latest;
      show();
    },
    spectrum(event) {
      const beacon = chosen();
      if (event.beacon === beacon?.beacon && hasSamples(beacon)) spectrum.show(event, beacon.record.carrier_offset_hz);
    },
    lost: showNoVerdict,
  },
  { spectrum: wanted() },
);

addEventListener("hashchange", () => {
  spectrum.clear();
  link.open({ spectrum: wanted() });
  if (!link.stale) show();
});
