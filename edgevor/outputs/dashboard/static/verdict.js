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

export function showVerdict(condition, reasons, name, simulated, word = sentence(condition)) {
  subject = `${simulated ? "SIMULATED · " : ""}${name} · edgevor`;
  show(condition, word, reasons);
}

export const showNoVerdict = () => show("none", "Unknown", ["What is shown below may no longer be true."]);
