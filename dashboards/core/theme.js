// Light, dark or as the system says; and the stylesheet's colours for code that draws.

import { h } from "./dom.js";
import { announce, preference } from "./state.js";

export const THEMES = ["auto", "light", "dark"];
export const theme = preference("theme", "auto");

export function setTheme(name) {
  theme.set(name);
  document.documentElement.dataset.theme = name;
  announce("theme");
}

/** The present value of a colour in styles/base.css, such as "ink" or "series-1". */
export function colour(name) {
  const probe = document.body.appendChild(h("span", { hidden: true, style: `color: var(--${name})` }));
  const { color } = getComputedStyle(probe);
  probe.remove();
  return color;
}

export function seriesColours() {
  return [1, 2, 3, 4, 5, 6, 7, 8].map((index) => colour(`series-${index}`));
}

document.documentElement.dataset.theme = theme.get();
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => announce("theme"));
