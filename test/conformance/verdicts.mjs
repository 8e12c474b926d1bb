// Turns the output of the suite's cli.mjs, on standard input, into a JSON list
// of verdicts. The suite's own function decides each one, so a test whose
// dependency failed does not pass.

import { json } from 'node:stream/consumers';
import { determineTestResult } from 'http-cache-tests/lib/display.mjs';
import standardGroups from 'http-cache-tests/tests/index.mjs';
import surrogateGroup from 'http-cache-tests/tests/surrogate-control.mjs';

const groups = [...standardGroups, surrogateGroup];
const results = /** @type {SuiteResults} */ (await json(process.stdin));

/** @param {string} id */
function passed(id) {
  const [, , symbol] = determineTestResult(groups, id, results);
  return symbol === '✅' || symbol === 'Y';
}

/** @param {SuiteTest} test */
function causeOfFailure(test) {
  const dependency = test.depends_on?.find((id) => !passed(id));
  if (dependency) return `depends on ${dependency}`;
  const result = results[test.id];
  return result === true ? '' : result.join(': ');
}

const verdicts = groups.flatMap((group) =>
  group.tests
    .filter((test) => test.id in results) // the rest are for browsers only
    .map((test) => ({
      id: test.id,
      group: group.id,
      kind: test.kind ?? 'required',
      passed: passed(test.id),
      cause: causeOfFailure(test),
    })),
);
console.log(JSON.stringify(verdicts));
