// The parts of http-cache-tests that the scripts here use. It ships no types.

interface SuiteTest {
  id: string;
  kind?: 'required' | 'optimal' | 'check';
  depends_on?: string[];
}

interface SuiteGroup {
  id: string;
  tests: SuiteTest[];
}

/** By test id: true, or the name and message of an error. */
type SuiteResults = Record<string, true | [string, string]>;

declare module 'http-cache-tests/server/*' {
  import type { IncomingMessage, ServerResponse } from 'node:http';
  export default function (path: string[], request: IncomingMessage, response: ServerResponse): void;
}

declare module 'http-cache-tests/tests/index.mjs' {
  const groups: SuiteGroup[];
  export default groups;
}

declare module 'http-cache-tests/tests/surrogate-control.mjs' {
  const group: SuiteGroup;
  export default group;
}

declare module 'http-cache-tests/lib/display.mjs' {
  /** Returns an icon, a colour and a symbol. */
  export function determineTestResult(groups: SuiteGroup[], id: string, results: SuiteResults): [string, string, string];
}
