// Gets things out of the browser: a file to the disk, and text to the clipboard.

import { Problem } from "../../core/api.js";
import { h } from "../../core/dom.js";

const MOST_BYTES_IN_MEMORY = 50e6;
const KEEP_BLOB_MS = 60_000;

const save = (href, name) => h("a", { href, download: name }).click();

/**
 * A small file is fetched first, so that a refusal can be shown with its reason. A large one is left to the browser,
 * which streams it to the disk. Returns the file's name and size, or null if the browser has taken over.
 */
export async function download(url, expectedBytes, fallbackName) {
  if (expectedBytes > MOST_BYTES_IN_MEMORY) {
    save(url, fallbackName);
    return null;
  }
  const lost = () => Promise.reject(new Problem(0, "the server does not answer."));
  const reply = await fetch(url).catch(lost);
  if (!reply.ok) {
    const problem = await reply.json().catch(() => ({}));
    throw new Problem(reply.status, problem.detail ?? `the server answered ${reply.status} ${reply.statusText}`);
  }
  const blob = await reply.blob().catch(lost);
  const name = /filename="(.+)"/.exec(reply.headers.get("content-disposition"))?.[1] ?? fallbackName;
  const href = URL.createObjectURL(blob);
  save(href, name);
  setTimeout(() => URL.revokeObjectURL(href), KEEP_BLOB_MS);
  return { name, size: blob.size };
}

/** Returns whether it worked. If not, the text is left selected. */
export async function copyText(element) {
  try {
    await navigator.clipboard.writeText(element.textContent);
    return true;
  } catch {
    // A page served over plain HTTP has no navigator.clipboard.
    getSelection().selectAllChildren(element);
    return document.execCommand("copy");
  }
}
