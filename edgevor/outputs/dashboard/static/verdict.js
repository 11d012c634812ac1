// The bar that answers "is all well?", and the same answer in the tab's title.

import { $, html, setMark, setText, syncChildren } from "./dom.js";
import { sentence } from "./format.js";

let subject = "edgevor";

function show(condition, word, reasons) {
  $("verdict").dataset.condition = condition;
  setMark($("condition"), condition, word);
  syncChildren($("reasons"), reasons, () => html("li"), setText);
  const title = `${word} · ${subject}`;
  if (document.title !== title) document.title = title;
}

// `origin` is a word of warning, for data that is not from a live beacon.
export function showVerdict(condition, reasons, name, origin, word = sentence(condition)) {
  subject = [origin, name, "edgevor"].filter(Boolean).join(" · ");
  show(condition, word, reasons);
}

export const showNoVerdict = () => show("none", "Unknown", ["What is shown below may no longer be true."]);
