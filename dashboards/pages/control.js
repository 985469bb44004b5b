import { empty } from "../core/parts.js";

export default function show(page) {
  page.root.append(empty(page.layout.title));
}
