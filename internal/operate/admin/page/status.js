// The status page. Keys, tags and explanations come from clients and origins,
// so they reach the document as text only.

/**
 * @typedef {object} HotKey
 * @property {string} key
 * @property {boolean} [truncated]
 * @property {number} requests
 * @property {number} hits
 */

/**
 * @typedef {object} Server
 * @property {string} origin
 * @property {string} address
 * @property {boolean} up
 * @property {number} in_flight
 * @property {number} requests
 * @property {number} failures
 */

/**
 * The answer to GET /status. Counts run from the start of the process.
 * @typedef {object} Status
 * @property {Record<string, number>} requests by result
 * @property {number} origin_calls
 * @property {number[]} latency_bounds
 * @property {number[]} latency_counts
 * @property {HotKey[]} hot_keys
 * @property {number} hot_window_seconds
 * @property {{reason: string, requests: number}[]} uncached
 * @property {Record<string, string>} advice by reason
 * @property {Server[]} servers
 * @property {string} version
 * @property {number} uptime_seconds
 * @property {boolean} ready
 * @property {number} replicas
 * @property {"up" | "down" | "off"} redis
 * @property {{kind: string, remedy: string}[]} [redis_problems]
 * @property {number} pending_purges
 * @property {number} memory_bytes
 * @property {number} memory_entries
 * @property {number} origin_in_flight
 * @property {number} origin_queued
 * @property {number} origin_share
 */

const pollMilliseconds = 1000;
const adviceSeconds = 15;
const timeoutMilliseconds = 10_000;
const tileSeconds = 10;
const chartSeconds = 60;
const reasonsShown = 6;
const tokenItem = "herdgate-admin-token";
const hitResults = ["hit", "stale", "stale_if_error", "negative_hit"];

/** @type {Status[]} The last minute's answers, the oldest first. */
let readings = [];
/** When the advice was last asked for, on the clock of performance.now. */
let adviceAsked = -Infinity;

// Document

/**
 * @template {Element} T
 * @param {string} id
 * @param {new () => T} type
 * @returns {T}
 */
function find(id, type) {
  const found = document.getElementById(id);
  if (!(found instanceof type)) throw new Error(`the page has no ${type.name} #${id}`);
  return found;
}

/** Escapes the characters that could reorder a line or hide in it. @param {string} text */
function printable(text) {
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (found) =>
    found.replace(/./gs, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`),
  );
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {...(Node | string)} children
 */
function create(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children.map((child) => (typeof child === "string" ? printable(child) : child)));
  return element;
}

/** @param {string} id @param {string} text */
function setText(id, text) {
  find(id, Element).textContent = printable(text);
}

const dashboard = find("dashboard", HTMLElement);
const problem = find("problem", HTMLElement);
const login = find("login", HTMLFormElement);
const explainURL = find("explain-url", HTMLInputElement);
const purgeKind = find("purge-kind", HTMLSelectElement);
const purgeValue = find("purge-value", HTMLInputElement);

// Numbers

/** @param {number} value */
function formatNumber(value) {
  if (value >= 1e6) return value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });
  return value.toLocaleString("en", { maximumFractionDigits: value < 10 ? 1 : 0 });
}

/** Rounds down, so that 100% means all. @param {number} part @param {number} whole */
function formatShare(part, whole) {
  return whole > 0 ? `${Math.floor((1000 * part) / whole + 1e-6) / 10}%` : "–";
}

/** @param {number} seconds */
function formatDuration(seconds) {
  if (Number.isNaN(seconds)) return "–";
  if (seconds < 1e-3) return `${formatNumber(seconds * 1e6)} µs`;
  if (seconds < 1) return `${formatNumber(seconds * 1e3)} ms`;
  if (seconds < 120) return `${formatNumber(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  if (seconds < 172_800) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86_400)} days`;
}

/** @param {number} bytes */
function formatBytes(bytes) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1);
  return `${formatNumber(bytes / 1024 ** power)} ${units[power]}`;
}

/** @param {number} count @param {string} one @param {string} many */
function formatCount(count, one, many) {
  return `${formatNumber(count)} ${count === 1 ? one : many}`;
}

/** @param {number[]} values */
function sum(values) {
  return values.reduce((total, value) => total + value, 0);
}

/**
 * The traffic between two readings, or since the start without an earlier one.
 * @param {Status | undefined} earlier
 * @param {Status} later
 */
function trafficBetween(earlier, later) {
  /** @param {string[]} results */
  const count = (results) => sum(results.map((result) => later.requests[result] - (earlier?.requests[result] ?? 0)));
  return {
    seconds: Math.max(later.uptime_seconds - (earlier?.uptime_seconds ?? 0), 1e-3),
    requests: count(Object.keys(later.requests)),
    hits: count(hitResults),
    coalesced: count(["coalesced"]),
    failed: count(["shed", "error"]),
    originCalls: later.origin_calls - (earlier?.origin_calls ?? 0),
    latencyCounts: later.latency_counts.map((total, bucket) => total - (earlier?.latency_counts[bucket] ?? 0)),
  };
}

/**
 * Interpolates inside a bucket, as Prometheus does. NaN without requests.
 * @param {number} share @param {number[]} bounds @param {number[]} counts
 */
function quantile(share, bounds, counts) {
  let rank = share * sum(counts);
  for (const [bucket, count] of counts.entries()) {
    if (count > 0 && rank <= count) {
      const lower = bounds[bucket - 1] ?? 0;
      return lower + ((bounds[bucket] ?? lower) - lower) * (rank / count);
    }
    rank -= count;
  }
  return NaN;
}

// Drawing

/** @param {Status} status */
function drawHealth(status) {
  setText("build", `${status.version} · up ${formatDuration(Math.round(status.uptime_seconds) || 1)}`);
  const badges = [
    status.ready ? ["good", "Ready"] : ["bad", "Warming or draining"],
    { up: ["good", "Redis up"], down: ["bad", "Redis down"], off: ["", "No Redis"] }[status.redis],
    ["", formatCount(status.replicas, "replica", "replicas")],
    ["", `${formatCount(status.memory_entries, "entry", "entries")} · ${formatBytes(status.memory_bytes)}`],
  ];
  const down = status.servers.filter((server) => !server.up).length;
  if (down > 0) badges.push(["bad", `${formatCount(down, "server", "servers")} down`]);
  if (status.pending_purges > 0) badges.push(["bad", `${formatCount(status.pending_purges, "purge", "purges")} waiting for Redis`]);
  find("health", HTMLElement).replaceChildren(...badges.map(([tone, text]) => create("li", tone, text)));
  const problems = (status.redis_problems ?? []).map(({ kind, remedy }) => `Redis errors in the last minute (${kind}): ${remedy}`);
  find("redis-problems", HTMLElement).replaceChildren(...problems.map((text) => create("p", "banner", text)));
}

/** @param {Status} status */
function drawTiles(status) {
  const earlier = readings.slice(0, -1).find((reading) => status.uptime_seconds - reading.uptime_seconds <= tileSeconds);
  const recent = trafficBetween(earlier, status);
  const total = trafficBetween(undefined, status);
  /** @param {number} share */
  const latency = (share) => formatDuration(quantile(share, status.latency_bounds, recent.latencyCounts));
  const limit = status.origin_share > 0 ? ` of ${status.origin_share}` : "";

  setText("hit-rate", formatShare(recent.hits, recent.requests));
  setText("hit-note", `${formatShare(total.hits, total.requests)} since the start`);
  setText("request-rate", `${formatNumber(recent.requests / recent.seconds)}/s`);
  setText("request-note", `${formatNumber(total.requests)} in all, ${formatNumber(total.failed)} failed`);
  setText("origin-rate", `${formatNumber(recent.originCalls / recent.seconds)}/s`);
  setText("origin-note", `${status.origin_in_flight}${limit} in flight, ${status.origin_queued} queued`);
  setText("coalesced", `${formatNumber(recent.coalesced / recent.seconds)}/s`);
  setText("coalesced-note", `${formatCount(total.coalesced, "fetch", "fetches")} saved in all`);
  setText("latency", latency(0.5));
  setText("latency-note", `p99 ${latency(0.99)} · p99.9 ${latency(0.999)}`);
}

/** @param {Status} status */
function drawChart(status) {
  const svg = { width: 600, height: 100 };
  const points = readings.slice(1).map((reading, index) => {
    const traffic = trafficBetween(readings[index], reading);
    return {
      x: svg.width * (1 - (status.uptime_seconds - reading.uptime_seconds) / chartSeconds),
      clients: traffic.requests / traffic.seconds,
      origin: traffic.originCalls / traffic.seconds,
    };
  });
  const peak = Math.max(1, ...points.flatMap((point) => [point.clients, point.origin]));
  const step = 10 ** Math.floor(Math.log10(peak));
  const top = Math.ceil(peak / step) * step;
  /** @param {"clients" | "origin"} series */
  const line = (series) => points.map((point) => `${point.x},${svg.height * (1 - point[series] / top)}`).join(" ");

  setText("chart-top", formatNumber(top));
  setText("chart-middle", formatNumber(top / 2));
  find("chart-clients", Element).setAttribute("points", line("clients"));
  find("chart-origin", Element).setAttribute("points", line("origin"));
  find("chart-area", Element).setAttribute(
    "points",
    `${points[0]?.x ?? svg.width},${svg.height} ${line("clients")} ${svg.width},${svg.height}`,
  );
}

/** @param {HTMLElement} body @param {HTMLElement[]} rows @param {string} whenEmpty */
function fillTable(body, rows, whenEmpty) {
  body.replaceChildren(...(rows.length > 0 ? rows : [create("tr", "", create("td", "quiet", whenEmpty))]));
}

/** @param {Status} status */
function drawHotKeys(status) {
  const body = find("hot-keys", HTMLElement);
  // Rows hold still under the pointer or the keyboard, so that the key chosen is the key meant.
  if (body.querySelector(".key:hover, .key:focus-visible")) return;
  setText("hot-note", `sampled over the last ${status.hot_window_seconds} s`);
  const rows = status.hot_keys.map((hot) => {
    const button = create("button", "key", hot.truncated ? `${hot.key}…` : hot.key);
    button.title = printable(hot.key);
    button.disabled = hot.truncated ?? false;
    button.style.setProperty("--share", `${(100 * hot.requests) / status.hot_keys[0].requests}%`);
    button.addEventListener("click", () => {
      explainURL.value = hot.key;
      explainURL.focus();
      explain();
    });
    return create(
      "tr",
      "",
      create("td", "", button),
      create("td", "number", formatNumber(Math.round(hot.requests))),
      create("td", "number", formatShare(hot.hits, hot.requests)),
    );
  });
  fillTable(body, rows, "No requests lately.");
}

/** @param {Status} status */
function drawReasons(status) {
  const rows = status.uncached
    .slice(0, reasonsShown)
    .map(({ reason, requests }) =>
      create(
        "tr",
        "",
        create("td", "", create("code", "", reason), create("p", "quiet", status.advice[reason])),
        create("td", "number", formatNumber(requests)),
      ),
    );
  fillTable(find("reasons", HTMLElement), rows, "Nothing has been refused.");
}

/** @param {Status} status */
function drawServers(status) {
  const rows = status.servers.map((server) =>
    create(
      "tr",
      "",
      create("td", "", server.origin),
      create("td", "", create("code", "", server.address)),
      create("td", `number ${server.up ? "good" : "bad"}`, server.up ? "up" : "down"),
      ...[server.in_flight, server.requests, server.failures].map((count) => create("td", "number", formatNumber(count))),
    ),
  );
  fillTable(find("servers", HTMLElement), rows, "No origin has a server.");
}

// The admin API

class APIError extends Error {
  /** @param {number} status @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @param {unknown} error */
function messageOf(error) {
  return error instanceof APIError ? error.message : `The proxy did not answer (${error}).`;
}

/**
 * @template T
 * @param {"GET" | "POST"} method
 * @param {string} path relative, so that the page works under a path prefix
 * @param {Record<string, string>} [parameters]
 * @returns {Promise<T>}
 */
async function call(method, path, parameters) {
  const token = sessionStorage.getItem(tokenItem);
  const response = await fetch(parameters ? `${path}?${new URLSearchParams(parameters)}` : path, {
    method,
    // A header is bytes, so a token beyond ASCII goes as its UTF-8.
    headers: token ? { Authorization: `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}` } : {},
    signal: AbortSignal.timeout(timeoutMilliseconds),
  });
  if (response.ok) return response.json();
  /** @type {{error?: string}} */
  const body = await response.json().catch(() => ({}));
  throw new APIError(response.status, body.error ?? `The answer was ${response.status}.`);
}

/** @param {Status} status */
function remember(status) {
  const last = readings.at(-1);
  const traffic = trafficBetween(last, status);
  const restarted = status.uptime_seconds < (last?.uptime_seconds ?? 0) || traffic.requests < 0 || traffic.originCalls < 0;
  readings = restarted ? [] : readings.filter((reading) => status.uptime_seconds - reading.uptime_seconds <= chartSeconds);
  readings.push(status);
}

async function refreshAdvice() {
  if (performance.now() - adviceAsked < 1000 * adviceSeconds) return;
  adviceAsked = performance.now();
  const advice = find("advice", HTMLElement);
  /** @type {string} */
  let text;
  try {
    /** @type {{file: string}} */
    const report = await call("GET", "advice");
    text = report.file;
  } catch (error) {
    text = `# ${messageOf(error)}`;
  }
  // The text holds still while it is being copied.
  const selection = getSelection();
  if (selection && !selection.isCollapsed && advice.contains(selection.anchorNode)) return;
  const lines = text.trimEnd().split("\n");
  advice.replaceChildren(...lines.flatMap((line) => [create("span", /^\s*#/.test(line) ? "quiet" : "setting", line), "\n"]));
}

async function poll() {
  try {
    /** @type {Status} */
    const status = await call("GET", "status");
    remember(status);
    for (const draw of [drawHealth, drawTiles, drawChart, drawServers, drawHotKeys, drawReasons]) draw(status);
    refreshAdvice();
    dashboard.hidden = false;
    problem.hidden = true;
  } catch (error) {
    if (error instanceof APIError && error.status === 401) {
      askForToken();
      return;
    }
    problem.textContent = `${messageOf(error)} Trying again.`;
    problem.hidden = false;
  }
  dashboard.classList.toggle("outdated", !problem.hidden);
  setTimeout(poll, pollMilliseconds);
}

function askForToken() {
  setText("login-result", sessionStorage.getItem(tokenItem) ? "That token is wrong." : "");
  sessionStorage.removeItem(tokenItem);
  dashboard.hidden = true;
  problem.hidden = true;
  login.hidden = false;
  find("token", HTMLInputElement).focus();
}

function submitToken() {
  sessionStorage.setItem(tokenItem, find("token", HTMLInputElement).value.trim());
  login.reset();
  login.hidden = true;
  poll();
}

async function explain() {
  const url = explainURL.value.trim();
  /** @type {HTMLElement[]} */
  let items;
  try {
    /** @type {{explanation: string[]}} */
    const report = await call("GET", "entries", { url });
    items = report.explanation.map((sentence) => create("li", "", sentence));
  } catch (error) {
    items = [create("li", "bad", messageOf(error))];
  }
  if (url === explainURL.value.trim()) find("explanation", HTMLElement).replaceChildren(...items);
}

async function purge() {
  const everything = purgeKind.value === "all";
  if (everything && !confirm("Purge everything on every replica? All of it will be fetched from the origin again.")) return;
  const value = everything ? "true" : purgeValue.value.trim();
  const soft = find("purge-soft", HTMLInputElement).checked;
  const result = find("purge-result", HTMLElement);
  result.replaceChildren("Purging…");
  try {
    /** @type {{replicas: number, confirmed: number}} */
    const receipt = await call("POST", "purge", { [purgeKind.value]: value, soft: String(soft) });
    const done = `${soft ? "Marked stale" : "Purged"}: ${everything ? "everything" : value}`;
    const fleet = formatCount(receipt.replicas, "replica", "replicas");
    result.replaceChildren(create("span", "good", `${done} (confirmed by ${receipt.confirmed} of ${fleet})`));
  } catch (error) {
    result.replaceChildren(create("span", "bad", messageOf(error)));
  }
}

function showPurgeKind() {
  /** @type {Record<string, string>} */
  const examples = { url: "/product/1 or a full URL", tag: "product-1", prefix: "/product/", all: "" };
  purgeValue.placeholder = examples[purgeKind.value];
  purgeValue.disabled = purgeKind.value === "all";
}

for (const [id, submit] of Object.entries({ login: submitToken, explain, purge })) {
  find(id, HTMLFormElement).addEventListener("submit", (event) => {
    event.preventDefault();
    submit();
  });
}
purgeKind.addEventListener("change", showPurgeKind);
showPurgeKind();
poll();

export {};
