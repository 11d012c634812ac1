// Light or dark: as the device prefers, until the viewer chooses.

import { $, setText } from "./dom.js";

const KEY = "edgevor-theme";
const prefersDark = matchMedia("(prefers-color-scheme: dark)");
const isDark = () => (document.documentElement.dataset.theme ?? (prefersDark.matches ? "dark" : "light")) === "dark";

// A canvas cannot follow the style sheet by itself.
export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
export const onThemeChange = (redraw) => document.addEventListener("themechange", redraw);

function announce() {
  setText($("theme"), isDark() ? "Light" : "Dark");
  $("theme").setAttribute("aria-label", `Switch to the ${isDark() ? "light" : "dark"} theme`);
  document.dispatchEvent(new Event("themechange"));
}

function withStorage(use) {
  try {
    return use(localStorage);
  } catch {
    return null; // The browser blocks site data: the choice lasts until the page is left.
  }
}

export function startTheme() {
  const chosen = withStorage((storage) => storage.getItem(KEY));
  if (chosen) document.documentElement.dataset.theme = chosen;
  $("theme").addEventListener("click", () => {
    const theme = isDark() ? "light" : "dark";
    document.documentElement.dataset.theme = theme;
    withStorage((storage) => storage.setItem(KEY, theme));
    announce();
  });
  prefersDark.addEventListener("change", announce);
  announce();
}
