// Values as the page prints them. What is unknown is a dash, never a zero.

export const DASH = "–";

export function fixed(value, digits, unit = "") {
  if (!Number.isFinite(value)) return DASH;
  const text = Math.abs(value).toFixed(digits);
  return (value < 0 && Number(text) > 0 ? "−" : "") + text + unit;
}

export const signed = (value, digits, unit) => (value >= 0.5 / 10 ** digits ? "+" : "") + fixed(value, digits, unit);

export const wrap360 = (deg) => ((deg % 360) + 360) % 360;
export const wrap180 = (deg) => wrap360(deg + 180) - 180;

// Rounding comes first, or 359.999 would read 360.00.
export function bearing(deg, digits = 2) {
  if (!Number.isFinite(deg)) return DASH;
  const rounded = wrap360(Number(wrap360(deg).toFixed(digits)));
  return `${rounded.toFixed(digits).padStart(digits ? digits + 4 : 3, "0")}°`;
}

export const sigma = (deg) => (Number.isFinite(deg) ? `± ${fixed(deg, deg < 0.1 ? 3 : 2, "°")}` : DASH);
export const percent = (fraction) => fixed(fraction === null ? null : fraction * 100, 1, " %");
export const megahertz = (hz) => fixed(hz ? hz / 1e6 : null, 2, " MHz");
export const count = (value) => value.toLocaleString("en").replaceAll(",", "\u202f");
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const sentence = (name) => capital(name.replaceAll("_", " "));

export function duration(seconds) {
  if (!Number.isFinite(seconds)) return DASH;
  const s = Math.max(0, Math.floor(seconds));
  if (s < 120) return `${s} s`;
  if (s < 7200) return `${Math.floor(s / 60)} min`;
  if (s < 172800) return `${Math.floor(s / 3600)} h ${Math.floor((s % 3600) / 60)} min`;
  return `${Math.floor(s / 86400)} d ${Math.floor((s % 86400) / 3600)} h`;
}

export function shortTime(seconds) {
  if (seconds >= 1) return fixed(seconds, seconds < 10 ? 1 : 0, " s");
  return seconds >= 1e-3 ? fixed(seconds * 1e3, 0, " ms") : fixed(seconds * 1e6, 0, " µs");
}

export function bytes(value) {
  if (!Number.isFinite(value)) return DASH;
  if (value >= 1e9) return fixed(value / 1e9, 1, " GB");
  return value >= 1e6 ? fixed(value / 1e6, 1, " MB") : fixed(value / 1e3, 0, " kB");
}

export const isoTime = (utcS) => new Date(utcS * 1000).toISOString();

// From POSIX time or RFC 3339.
export function dateTime(time) {
  const utcS = typeof time === "string" ? Date.parse(time) / 1000 : time;
  return Number.isFinite(utcS) ? isoTime(utcS).slice(0, 19).replace("T", " ") : DASH;
}

const ALARM_NAMES = new Map([
  ["am30_depth", "30 Hz depth"],
  ["fm_index", "FM index"],
]);
export const alarmName = (alarm) => ALARM_NAMES.get(alarm) ?? sentence(alarm);
export const alarmText = ({ alarm, message }) => (message ? capital(message) : alarmName(alarm));
