// One hot key at a constant arrival rate, across several of its expiries.
//
//   k6 run loadtest/hotkey.js
//   k6 run -e RATE=5000 -e DURATION=2m loadtest/hotkey.js
//
// With no arguments it runs against `make run` or the compose stack.
// docs/stub.md lists the variables, the counters and the thresholds.

import execution from 'k6/execution';
import http from 'k6/http';
import { Counter, Gauge } from 'k6/metrics';

const RATE = wholeNumber('RATE', 1000);
const PRODUCT = wholeNumber('PRODUCT', 1);
const P99_MS = wholeNumber('P99_MS', 50);
const DURATION = __ENV.DURATION || '30s';
const REPLICAS = (__ENV.URLS || 'http://127.0.0.1:8080').split(',').map((url) => baseURL('URLS', url));
const STUB = baseURL('STUB', __ENV.STUB || 'http://127.0.0.1:8000');

// Host is part of the cache key, so every replica is sent the same one.
const HOST = REPLICAS[0].split('/')[2];

/** @type {import('k6/options').Options} */
export const options = {
  scenarios: {
    hotkey: {
      executor: 'constant-arrival-rate',
      rate: RATE,
      timeUnit: '1s',
      duration: DURATION,
      // Enough to hold the rate while every answer takes a quarter of a second.
      preAllocatedVUs: Math.ceil(RATE / 4),
    },
  },
  summaryTrendStats: ['med', 'p(99)', 'p(99.9)', 'max'],
  thresholds: {
    'http_req_duration{scenario:hotkey}': [`p(99)<${P99_MS}`],
    'http_req_failed{scenario:hotkey}': ['rate==0'],
    dropped_iterations: ['count==0'],
    origin_calls_per_window: ['value<=1'],
    // A run that crossed no expiry, or that watched another origin, shows nothing.
    origin_calls: ['count>=1'],
  },
};

const outcomes = {
  hit: new Counter('cache_hit'),
  stale: new Counter('cache_stale'),
  collapsed: new Counter('cache_collapsed'),
  forwarded: new Counter('cache_forwarded'),
  absent: new Counter('cache_status_absent'),
};
const originCalls = new Counter('origin_calls');
const originCallsPerWindow = new Gauge('origin_calls_per_window');

/**
 * @typedef {object} Baseline
 * @property {number} calls the origin's calls for the product before the load
 * @property {number} startedAt in milliseconds since the epoch
 * @property {number} windowSeconds the least time between two refreshes
 */

/** @returns {Baseline} */
export function setup() {
  const responses = REPLICAS.map((replica) => required(getProduct(replica), replica));
  const cacheControl = responses[0].headers['Cache-Control'] || '';
  const stated = /s-maxage=(\d+)/i.exec(cacheControl) || /max-age=(\d+)/i.exec(cacheControl);
  const lifetime = stated ? Number(stated[1]) : 0;
  if (lifetime === 0) {
    throw new Error(`the product needs a max-age above 0, but has Cache-Control "${cacheControl}"`);
  }
  // herdgate never refreshes in the first half of a lifetime.
  return { startedAt: Date.now(), calls: callsSoFar(), windowSeconds: lifetime / 2 };
}

export default function () {
  const response = getProduct(REPLICAS[execution.scenario.iterationInTest % REPLICAS.length]);
  outcomes[outcomeOf(response.headers['Cache-Status'] || '')].add(1);
}

/** @param {Baseline} baseline */
export function teardown(baseline) {
  const calls = callsSoFar() - baseline.calls;
  const windows = Math.ceil((Date.now() - baseline.startedAt) / 1000 / baseline.windowSeconds);
  originCalls.add(calls);
  originCallsPerWindow.add(calls / windows);
}

/** @param {string} replica */
function getProduct(replica) {
  return http.get(`${replica}/product/${PRODUCT}`, { headers: { Host: HOST }, responseType: 'none' });
}

/** @returns {number} */
function callsSoFar() {
  const response = required(http.get(`${STUB}/_stub/stats?id=${PRODUCT}`), STUB);
  return Number(response.json('id_calls'));
}

/**
 * Reads the last member of a Cache-Status header (RFC 9211) that is herdgate's.
 * @param {string} cacheStatus
 * @returns {keyof typeof outcomes}
 */
function outcomeOf(cacheStatus) {
  const members = cacheStatus.split(',').map((member) => member.split(';').map((part) => part.trim()));
  const parameters = members.filter(([name]) => name === 'herdgate').pop();
  if (!parameters) return 'absent';
  if (parameters.some((parameter) => /^(ttl=-|detail=stale-)/.test(parameter))) return 'stale';
  if (parameters.includes('hit')) return 'hit';
  return parameters.includes('collapsed') ? 'collapsed' : 'forwarded';
}

/**
 * @template {{status: number, error: string}} Response
 * @param {Response} response
 * @param {string} server
 */
function required(response, server) {
  if (response.status !== 200) {
    const cause = response.error || `status ${response.status}`;
    throw new Error(`${server}: ${cause}. Start \`make run\` or the compose stack, or set URLS and STUB`);
  }
  return response;
}

/**
 * @param {string} name of an environment variable
 * @param {number} fallback
 */
function wholeNumber(name, fallback) {
  const value = Number(__ENV[name] || fallback);
  if (!Number.isInteger(value) || value < 1) {
    throw new Error(`${name}="${__ENV[name]}": want a whole number above 0`);
  }
  return value;
}

/**
 * @param {string} name of an environment variable
 * @param {string} text
 */
function baseURL(name, text) {
  const url = text.trim().replace(/\/+$/, '');
  if (!/^https?:\/\/[^/\s]+$/.test(url)) {
    throw new Error(`${name}: "${text}" is not of the form http://host:port`);
  }
  return url;
}
