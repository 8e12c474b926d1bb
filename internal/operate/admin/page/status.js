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
 * @typedef {object} Origin
 * @property {string} name
 * @property {boolean} failing
 * @property {number} stalled
 * @property {{places: number, share: number, used: number, auto: boolean, queued: Record<string, number>, refused: Record<string, number>}} capacity
 * @property {number} calls
 * @property {number} failures
 */

/**
 * @typedef {object} Statement
 * @property {"good" | "past" | "warning" | "bad"} severity
 * @property {string} text
 * @property {string} [remedy]
 */

/**
 * @typedef {object} Traffic
 * @property {number} requests
 * @property {number} hits
 * @property {number} stale
 * @property {number} stale_if_error
 * @property {number} coalesced
 * @property {number} errors
 * @property {number} origin_calls
 * @property {number} origin_failures
 */

/**
 * @typedef {object} Audit
 * @property {number} per_minute
 * @property {number} checked
 * @property {number} not_comparable
 * @property {number} failed
 * @property {{kind: string, url: string, advice: string}[]} findings
 */

/**
 * The answer to GET /status. Counts run from the start of the process.
 * @typedef {object} Status
 * @property {Statement} verdict
 * @property {Statement[]} details
 * @property {Traffic & {seconds: number, latency_counts: number[], each_second: Traffic[]}} recent the last minute
 * @property {Record<string, number>} requests by result
 * @property {number[]} latency_bounds
 * @property {Origin[]} origins
 * @property {Audit} audit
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
 * @property {{kind: string, remedy: string, age_seconds: number}[]} [redis_problems]
 * @property {number} pending_purges
 * @property {number} memory_bytes
 * @property {number} memory_entries
 * @property {number} origin_in_flight
 * @property {number} origin_queued
 * @property {number} origin_share
 */

const pollMilliseconds = 1000;
const adviceSeconds = 15;
const timeoutMilliseconds = { GET: 4000, POST: 30_000 };
const redisErrorSeconds = 10;
const chartSeconds = 60;
const reasonsShown = 6;
const findingsShown = 8;
const tokenItem = "herdgate-admin-token";
const hitResults = ["hit", "stale", "stale_if_error", "negative_hit"];

/** The advice on the page, as the Copy button gives it. */
let adviceText = "";
/** How often the explanation has been asked for or cleared. An answer to an earlier question is dropped. */
let explanationTurn = 0;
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
const summary = find("summary", HTMLElement);
const problem = find("problem", HTMLElement);
const login = find("login", HTMLFormElement);
const explainURL = find("explain-url", HTMLInputElement);
const purgeKind = find("purge-kind", HTMLSelectElement);
const purgeManner = find("purge-manner", HTMLSelectElement);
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

/** Leaves equal content alone, so that a selection stays and a screen reader does not repeat it. @param {string} id @param {HTMLElement[]} children */
function setChildren(id, children) {
  const parent = find(id, HTMLElement);
  if (parent.children.length !== children.length || children.some((child, index) => !child.isEqualNode(parent.children[index]))) {
    parent.replaceChildren(...children);
  }
}

/** @param {Statement} statement @param {string} className */
function banner({ severity, text, remedy }, className) {
  return create("div", `${className} ${severity}`, create("p", "", text), ...(remedy ? [create("p", "", remedy)] : []));
}

/** @param {Status} status */
function drawVerdict(status) {
  document.title = status.verdict.severity === "bad" ? "Problem · herdgate status" : "herdgate status";
  setChildren("verdict", [banner(status.verdict, "banner verdict")]);
  setChildren("details", status.details.map((detail) => banner(detail, "banner")));
  const problems = (status.redis_problems ?? []).map(({ kind, remedy, age_seconds }) => {
    const over = status.redis === "up" && (age_seconds > redisErrorSeconds || ((kind === "connection" || kind === "timeout") && age_seconds > 1));
    return over
      ? banner({ severity: "past", text: `Redis answers again. Its last error (${kind}) was ${formatDuration(Math.round(age_seconds))} ago.` }, "banner")
      : banner({ severity: "warning", text: `Redis errors in the last minute (${kind}): ${remedy}` }, "banner");
  });
  setChildren("redis-problems", problems);
}

/** @param {Status} status */
function drawHealth(status) {
  setText("build", `${status.version} · up ${formatDuration(Math.round(status.uptime_seconds) || 1)}`);
  const badges = [
    status.ready ? ["", "Replica ready"] : ["bad", "Warming or draining"],
    { up: ["good", "Redis up"], down: ["bad", "Redis down"], off: ["", "No Redis"] }[status.redis],
    ["", formatCount(status.replicas, "replica", "replicas")],
    ["", `${formatCount(status.memory_entries, "entry", "entries")} · ${formatBytes(status.memory_bytes)}`],
  ];
  setChildren("health", badges.map(([tone, text]) => create("li", tone, text)));
}

/** @param {Status} status */
function drawTiles(status) {
  const { recent } = status;
  const total = sum(Object.values(status.requests));
  const hits = sum(hitResults.map((result) => status.requests[result]));
  const failing = status.origins.some((origin) => origin.failing || origin.stalled > 0);
  /** @param {number} count */
  const rate = (count) => (count > 0 && count < recent.seconds / 10 ? "<0.1/s" : `${formatNumber(count / recent.seconds)}/s`);
  /** @param {number} share */
  const latency = (share) => formatDuration(quantile(share, status.latency_bounds, recent.latency_counts));
  const limit = status.origin_share > 0 ? ` of ${status.origin_share}` : "";

  setText("period", `This replica in the last ${recent.seconds < chartSeconds ? formatDuration(Math.ceil(recent.seconds)) : "minute"}`);
  setText("hit-rate", formatShare(recent.hits, recent.requests));
  setText("hit-note", `${formatShare(hits, total)} since the start`);
  find("hit-rate", Element).classList.toggle("good", !failing);
  setText("stale-share", formatShare(recent.stale, recent.requests));
  setText("stale-note", failing || recent.stale_if_error > 0 ? "the origin failed or was too busy" : "served while being refreshed");
  find("stale-share", Element).classList.toggle("bad", failing && recent.stale > 0);
  setText("request-rate", rate(recent.requests));
  setText("request-note", `${formatShare(recent.errors, recent.requests)} errors; ${formatNumber(total)} in all since the start`);
  setText("origin-rate", rate(recent.origin_calls));
  setText("origin-note", `${formatNumber(recent.origin_failures)} failed; now ${status.origin_in_flight}${limit} in flight, ${status.origin_queued} queued`);
  setText("coalesced", rate(recent.coalesced));
  setText("coalesced-note", `${formatCount(status.requests.coalesced, "fetch", "fetches")} saved since the start`);
  setText("latency", latency(0.5));
  setText("latency-note", [`p99 ${latency(0.99)},`, `p99.9 ${latency(0.999)}`].map((figure) => figure.replaceAll(" ", "\u00a0")).join(" "));
}

/** @param {Status} status */
function drawChart(status) {
  const svg = { width: 600, height: 100 };
  const seconds = status.recent.each_second;
  const peak = Math.max(1, ...seconds.flatMap((second) => [second.requests, second.origin_calls]));
  const step = 10 ** Math.floor(Math.log10(peak));
  const top = Math.ceil(peak / step) * step;
  /** @param {number} index */
  const x = (index) => svg.width * (1 - (seconds.length - 1 - index) / (chartSeconds - 1));
  /** @param {keyof Traffic} series */
  const line = (series) => seconds.map((second, index) => `${x(index)},${svg.height * (1 - second[series] / top)}`).join(" ");

  setText("chart-top", formatNumber(top));
  setText("chart-middle", formatNumber(top / 2));
  find("chart-clients", Element).setAttribute("points", line("requests"));
  find("chart-origin", Element).setAttribute("points", line("origin_calls"));
  find("chart-failures", Element).setAttribute("points", status.recent.origin_failures > 0 ? line("origin_failures") : "");
  find("chart-area", Element).setAttribute("points", `${x(0)},${svg.height} ${line("requests")} ${svg.width},${svg.height}`);
}

/** @param {HTMLElement} body @param {HTMLElement[]} rows @param {string} whenEmpty */
function fillTable(body, rows, whenEmpty) {
  const empty = create("td", "quiet", whenEmpty);
  empty.colSpan = body.parentElement?.querySelectorAll("th").length ?? 1;
  body.replaceChildren(...(rows.length > 0 ? rows : [create("tr", "", empty)]));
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
  fillTable(body, rows, status.recent.requests > 0 ? "No key stands out." : "No requests lately.");
}

/** @param {Status} status */
function drawReasons(status) {
  const rows = status.uncached
    .filter(({ reason }, rank) => rank < reasonsShown || reason === "graphql-off")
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

/** @param {string} className @param {Node} name @param {string} state @param {number[]} counts in flight, calls and failures */
function originRow(className, name, state, counts) {
  const cells = [create("td", `number ${state === "up" ? "good" : "bad"}`, state), ...counts.map((count) => create("td", "number", formatNumber(count)))];
  for (const [index, label] of ["State", "In flight", "Calls", "Failures"].entries()) cells[index].dataset.label = label;
  return create("tr", className, create("td", "", name), ...cells);
}

/** @param {Origin} origin */
function capacityRows({ capacity: { places, share, used, auto, queued, refused } }) {
  if (places === 0) return [];
  /** @param {Record<string, number>} counts */
  const byPriority = (counts) =>
    ["high", "normal", "low"].flatMap((priority) => (counts[priority] > 0 ? `${formatNumber(counts[priority])} ${priority}` : [])).join(", ") || "none";
  const limit = auto ? "found from the origin's latency" : `of ${places} for the fleet`;
  const text = `This replica uses ${used} of its ${formatCount(share, "place", "places")}, ${limit}. Queued now: ${byPriority(queued)}. Refused since the start: ${byPriority(refused)}.`;
  const cell = create("td", "quiet", text);
  cell.colSpan = 5;
  return [create("tr", "server", cell)];
}

/** An origin with one server is one row. @param {Status} status */
function drawOrigins(status) {
  const rows = status.origins.flatMap((origin) => {
    const servers = status.servers.filter((server) => server.origin === origin.name);
    const state = servers.length > 0 && servers.every((server) => !server.up) ? "down" : origin.failing ? "failing" : origin.stalled > 0 ? "silent" : "up";
    const name = create("strong", "", origin.name);
    if (servers.length === 1 && servers[0].address !== origin.name) name.append(" ", create("span", "quiet key", servers[0].address));
    const own = originRow("", name, state, [sum(servers.map((server) => server.in_flight)), origin.calls, origin.failures]);
    const each = servers.map((server) => {
      const serverState = !server.up ? "down" : origin.failing || origin.stalled > 0 ? "in use" : "up";
      return originRow("server", create("span", "key", server.address), serverState, [server.in_flight, server.requests, server.failures]);
    });
    return [own, ...capacityRows(origin), ...(servers.length > 1 ? each : [])];
  });
  fillTable(find("servers", HTMLElement), rows, "No origin has a server.");
}

/** @param {Status} status */
function drawAudit({ audit }) {
  const items = audit.findings.slice(0, findingsShown).map(({ kind, url, advice }) =>
    create("li", "", create("strong", kind === "differs-by-visitor" ? "bad" : "warning", kind), create("span", "key", url), create("p", "quiet", advice)),
  );
  if (audit.findings.length > findingsShown) items.push(create("li", "quiet", "herdgate audit lists the others."));
  if (audit.per_minute === 0) {
    items.push(create("li", "quiet", "The audit is off. With HERDGATE_AUDIT=60, it compares 60 hits a minute with the origin, and lists wrong pages here."));
  } else if (items.length === 0) {
    const compared = audit.checked - audit.not_comparable - audit.failed;
    items.push(compared > 0 ? create("li", "good", "No wrong page was found.") : create("li", "quiet", "No hit has been compared yet."));
  }
  const counts = `${formatCount(audit.checked, "hit", "hits")} checked since the start, ${formatNumber(audit.not_comparable)} not comparable, ${formatNumber(audit.failed)} failed`;
  setText("audit-note", audit.per_minute > 0 ? counts : "");
  setChildren("findings", items);
}

// The admin API

/**
 * The answer to POST /purge, or to any request that failed.
 * @typedef {{error?: string, replicas?: number, confirmed?: number, warnings?: string[]}} Receipt
 */

class APIError extends Error {
  /** @param {number} status @param {Receipt} body */
  constructor(status, body) {
    super(body.error ?? `The answer was ${status}.`);
    this.status = status;
    this.body = body;
  }
}

/** @param {unknown} error */
function messageOf(error) {
  return error instanceof APIError ? error.message : "The proxy did not answer.";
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
    headers: {
      // A header is bytes, so a token beyond ASCII goes as its UTF-8.
      ...(token && { Authorization: `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}` }),
      ...(path === "purge" && { Prefer: "held" }),
    },
    signal: AbortSignal.timeout(timeoutMilliseconds[method]),
  });
  if (response.ok) return response.json();
  throw new APIError(response.status, await response.json().catch(() => ({})));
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
  adviceText = text;
  const lines = text.trimEnd().split("\n");
  advice.replaceChildren(...lines.flatMap((line) => [create("span", /^\s*#/.test(line) ? "quiet" : "setting", line), "\n"]));
}

async function copyAdvice() {
  let copied = true;
  try {
    await navigator.clipboard.writeText(adviceText);
  } catch {
    // Beyond localhost, a page on plain HTTP has no navigator.clipboard.
    const selection = getSelection();
    selection?.selectAllChildren(find("advice", HTMLElement));
    copied = document.execCommand("copy");
    if (copied) selection?.removeAllRanges();
  }
  setText("copy", copied ? "Copied" : "Press Ctrl+C");
  setTimeout(setText, 3000, "copy", "Copy");
}

async function poll() {
  try {
    /** @type {Status} */
    const status = await call("GET", "status");
    for (const draw of [drawVerdict, drawHealth, drawTiles, drawChart, drawOrigins, drawAudit, drawHotKeys, drawReasons]) draw(status);
    refreshAdvice();
    dashboard.hidden = summary.hidden = false;
    problem.hidden = true;
  } catch (error) {
    if (error instanceof APIError && error.status === 401) {
      askForToken();
      return;
    }
    if (problem.hidden) {
      const old = dashboard.hidden ? "" : ` The figures below are from ${new Date().toLocaleTimeString()} or earlier.`;
      problem.textContent = `The state of the site is unknown. ${messageOf(error)}${old} Trying again.`;
    }
    document.title = "No answer · herdgate status";
    problem.hidden = false;
    summary.hidden = true;
    setChildren("health", [create("li", "", "No answer")]);
    clearExplanation();
    adviceAsked = -Infinity;
  }
  document.body.classList.toggle("outdated", !problem.hidden);
  setTimeout(poll, pollMilliseconds);
}

function askForToken() {
  setText("login-result", sessionStorage.getItem(tokenItem) ? "That token is wrong." : "");
  sessionStorage.removeItem(tokenItem);
  dashboard.hidden = summary.hidden = problem.hidden = true;
  login.hidden = false;
  find("token", HTMLInputElement).focus();
}

function submitToken() {
  sessionStorage.setItem(tokenItem, find("token", HTMLInputElement).value.trim());
  login.reset();
  login.hidden = true;
  poll();
}

function clearExplanation() {
  explanationTurn++;
  find("explanation", HTMLElement).replaceChildren();
}

async function explain() {
  const url = explainURL.value.trim();
  const turn = ++explanationTurn;
  /** @type {HTMLElement[]} */
  let items;
  try {
    /** @type {{explanation: string[]}} */
    const report = await call("GET", "entries", { url });
    items = report.explanation.map((sentence) => create("li", "", sentence));
  } catch (error) {
    items = [create("li", "bad", messageOf(error))];
  }
  if (turn === explanationTurn) find("explanation", HTMLElement).replaceChildren(...items);
}

async function purge() {
  const everything = purgeKind.value === "all";
  if (everything && !confirm("Purge everything on every replica? All of it will be fetched from the origin again.")) return;
  const value = everything ? "true" : purgeValue.value.trim();
  const over = find("purge-over", HTMLInputElement).value.trim();
  /** @type {Record<string, [string, Record<string, string>]>} */
  const manners = { hard: ["Purged", {}], soft: ["Marked stale", { soft: "true" }], over: [`Purging over ${over}`, { over }] };
  const [done, manner] = manners[purgeManner.value];
  const result = find("purge-result", HTMLElement);
  result.replaceChildren("Purging…");
  const what = everything ? "everything" : value;
  /** @param {Receipt} receipt */
  const confirmation = ({ replicas, confirmed }) => (replicas ? ` (confirmed by ${confirmed} of ${formatCount(replicas, "replica", "replicas")})` : "");
  try {
    /** @type {Receipt} */
    const receipt = await call("POST", "purge", { [purgeKind.value]: value, ...manner });
    const warnings = (receipt.warnings ?? []).map((warning) => create("p", "warning", `Warning: ${warning}`));
    result.replaceChildren(create("p", warnings.length > 0 ? "" : "good", `${done}: ${what}${confirmation(receipt)}`), ...warnings);
  } catch (error) {
    const receipt = error instanceof APIError ? error.body : {};
    result.replaceChildren(create("p", "bad", `The purge is not complete: ${what}${confirmation(receipt)}`), create("p", "bad", messageOf(error)));
  }
  clearExplanation();
}

function showPurgeFields() {
  /** @type {Record<string, string>} */
  const examples = { url: "/product/1 or a full URL", tag: "product-1", prefix: "/product/", all: "" };
  purgeValue.placeholder = examples[purgeKind.value];
  purgeValue.disabled = purgeKind.value === "all";
  find("purge-over-label", HTMLElement).hidden = find("purge-over", HTMLInputElement).disabled = purgeManner.value !== "over";
}

for (const [id, submit] of Object.entries({ login: submitToken, explain, purge })) {
  find(id, HTMLFormElement).addEventListener("submit", (event) => {
    event.preventDefault();
    submit();
  });
}
find("copy", HTMLElement).addEventListener("click", copyAdvice);
purgeKind.addEventListener("change", showPurgeFields);
purgeManner.addEventListener("change", showPurgeFields);
showPurgeFields();
poll();

export {};
