// The station's account of itself: one row for each part, with its trouble in words.

import { $, html, mark, setMark, setText, syncChildren } from "./dom.js";
import { DASH, bytes, count, counted, duration, fixed, sentence, shortTime, signed } from "./format.js";

// A Raspberry Pi begins to throttle here.
const HOT_C = 80;
const LOW_DISK_BYTES = 200e6;
const OLD_HEALTH_S = 60;

const SOURCES = { rtlsdr: "RTL-SDR", rtl_tcp: "rtl_tcp", file: "File", simulated: "Simulator" };
const FIXES = { off: "Off", down: "No gpsd", no_fix: "No fix", fix_2d: "2D fix", fix_3d: "3D fix" };
const TIMES = { pps: "GPS with PPS", gps: "GPS", system: "System clock", recording: "Recording", none: "No time" };

const row = (name, condition, value, ...details) => ({ name, condition, value, detail: details.filter(Boolean).join(" · ") });
const known = Number.isFinite;

function rows({ source, gps, clock, mqtt, store, ...host }) {
  const lowDisk = known(host.disk_free_bytes) && host.disk_free_bytes < LOW_DISK_BYTES;
  const hot = host.temperature_c >= HOT_C;
  return [
    row("Source", source.state === "streaming" ? "healthy" : "impaired", `${SOURCES[source.kind]}, ${source.state}`,
      source.problem,
      known(source.rate_hz) && `${count(Math.round(source.rate_hz / 1e3))} kS/s`,
      known(source.gain_db) && `gain ${fixed(source.gain_db, 1, " dB")}`,
      source.lost_samples && `${counted(source.lost_samples, "sample")} lost`,
      source.reconnects && counted(source.reconnects, "reconnect")),
    row("GPS", gps.state === "off" ? "none" : gps.state.startsWith("fix") ? "healthy" : "warning", FIXES[gps.state],
      gps.problem, known(gps.satellites) && counted(gps.satellites, "satellite"), gps.pps && "PPS"),
    row("Clock", clock.problem ? "warning" : clock.time_source === "none" ? "none" : "healthy",
      TIMES[clock.time_source] + (known(clock.time_sigma_s) ? ` ± ${shortTime(clock.time_sigma_s)}` : ""),
      clock.problem, known(clock.error_ppm) && `${clock.kind} ${signed(clock.error_ppm, 2, " ppm")}`),
    row("Broker", mqtt.state === "off" ? "none" : mqtt.state === "connected" && !mqtt.problem ? "healthy" : "warning", sentence(mqtt.state),
      mqtt.problem, mqtt.state !== "off" && `backlog ${count(mqtt.backlog)}`),
    row("Disk", store.state !== "ok" || lowDisk ? "warning" : "healthy",
      store.state !== "ok" ? "Store failing" : known(host.disk_free_bytes) ? `${bytes(host.disk_free_bytes)} free` : "Storing",
      store.problem, lowDisk && "nearly full", known(store.size_bytes) && `store ${bytes(store.size_bytes)}`,
      store.unstored && `${counted(store.unstored, "record")} not stored`,
      store.dropped_undelivered && `${count(store.dropped_undelivered)} dropped undelivered`),
    row("Temperature", hot ? "warning" : known(host.temperature_c) ? "healthy" : "none",
      known(host.temperature_c) ? fixed(host.temperature_c, 0, " °C") : "No sensor", hot && "the processor may slow down"),
    row("Process", host.overflows ? "warning" : "healthy", `Up ${duration(host.uptime_s)}`,
      known(host.cpu_percent) && `CPU ${fixed(host.cpu_percent, 0, " %")}`, known(host.memory_bytes) && bytes(host.memory_bytes),
      host.overflows && counted(host.overflows, "overflow")),
  ];
}

// The parts that need attention, in words.
export const troubles = (health) =>
  (health ? rows(health) : []).filter((part) => part.condition === "warning").map((part) => `${part.name}: ${part.value}`);

export function showHealth(health, ageS) {
  const old = ageS > OLD_HEALTH_S;
  setText($("health-age"), old ? `${duration(ageS)} old` : "");
  const create = () => html("div", {}, html("dt", {}, mark()), html("dd", {}, html("span"), html("small")));
  syncChildren($("health"), health ? rows(health) : [row("Source", "none", DASH)], create, (node, part) => {
    setMark(node.querySelector(".mark"), old ? "none" : part.condition, part.name);
    setText(node.lastChild.firstChild, part.value);
    setText(node.lastChild.lastChild, part.detail);
  });
}
