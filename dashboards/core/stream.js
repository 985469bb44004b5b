// The live stream, and the one place that decides whether it can be believed.

import { get } from "./api.js";
import { announce, setUser } from "./state.js";

const SILENT_MS = 3000;
const CHECK_MS = 500;
const RETRY_MS = 1500;
const PATIENCE_MS = 8000;

/**
 * The latest { time, live, alarms, brakes, health, trouble }. `trouble` is null, or { kind, text } where the kind is
 * "connecting", "server", "stream" or "acquisition". In trouble every value is stale and every brake unknown,
 * so no page has to remember to check.
 */
export let present = {
  time: null,
  live: {},
  alarms: [],
  brakes: {},
  health: null,
  trouble: { kind: "connecting", text: "Connecting…" },
};

const TROUBLES = {
  server: "The server does not answer.",
  stream: "The live stream has stopped.",
};

const listeners = new Set();
let socket, heard, heardAt, triedAt;
let lostKind = null;

/** Calls the listener now and about four times a second, until the signal aborts. */
export function onPresent(listener, signal) {
  if (signal?.aborted) return;
  listeners.add(listener);
  signal?.addEventListener("abort", () => listeners.delete(listener));
  listener(present);
}

/** The server's clock in milliseconds since 1970, because a wall screen's own may be wrong. */
export function serverNow() {
  return heard ? Date.parse(heard.time) + performance.now() - heardAt : Date.now();
}

function publish(next) {
  present = next;
  for (const listener of listeners) {
    try {
      listener(present);
    } catch (error) {
      reportError(error); // one page's fault must not freeze the banners
    }
  }
}

function mapValues(object, change) {
  return Object.fromEntries(Object.entries(object).map(([name, value]) => [name, change(value)]));
}

function distrusted(message, trouble, silenceS) {
  const aged = (item) => ({ ...item, age_s: item.age_s == null ? null : item.age_s + silenceS });
  const stale = (each) => (each.quality === "bad" ? each : { ...each, quality: "uncertain", reason: "stale" });
  const unknown = (each) => (each.state === "disabled" ? each : { ...each, state: "unknown" });
  return {
    ...message,
    trouble,
    live: mapValues(message.live, (each) => ({ ...aged(stale(each)), stale: true })),
    brakes: mapValues(message.brakes, (each) => ({ ...aged(unknown(each)), confirmed: null })),
  };
}

function receive(event) {
  [heard, heardAt, lostKind] = [JSON.parse(event.data), performance.now(), null];
  const { error } = heard.health;
  const trouble = error ? { kind: "acquisition", text: `The server answers, but ${error}.` } : null;
  publish(trouble ? distrusted(heard, trouble, 0) : { ...heard, trouble });
}

function connect() {
  triedAt = performance.now();
  socket = new WebSocket(`${location.origin.replace("http", "ws")}/api/v1/stream?status=true`);
  socket.onmessage = receive;
  socket.onclose = reconnect;
}

/** A refused socket gives no reason, so ask over HTTP whether it is the server or the login that has gone. */
async function reconnect() {
  socket.onmessage = socket.onclose = null;
  socket.close();
  socket = null;
  lostKind ??= "stream";
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, triedAt + RETRY_MS - performance.now()));
    triedAt = performance.now();
    const session = await get("/session", {}, AbortSignal.timeout(PATIENCE_MS)).catch(() => null);
    lostKind = session ? "stream" : "server";
    if (!session) continue;
    setUser(session.user);
    if (session.user || !session.login_required) return connect();
    announce("unauthorised");
  }
}

function check() {
  const silenceMs = performance.now() - heardAt;
  if (silenceMs > SILENT_MS) lostKind ??= "stream";
  // A pulled cable closes nothing, so a silent socket is given up.
  if (socket && Math.min(silenceMs, performance.now() - triedAt) > PATIENCE_MS) reconnect();
  if (lostKind) publish(distrusted(heard ?? present, { kind: lostKind, text: TROUBLES[lostKind] }, silenceMs / 1000));
}

export function startStream() {
  heardAt = performance.now();
  connect();
  setInterval(check, CHECK_MS);
}
