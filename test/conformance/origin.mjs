// The suite's origin, on loopback. The suite's own server.mjs listens on every
// interface and also serves the files of its working directory.
//
// Usage: node origin.mjs PORT

import { createServer } from 'node:http';
import handleConfig from 'http-cache-tests/server/handle-config.mjs';
import handleState from 'http-cache-tests/server/handle-state.mjs';
import handleTest from 'http-cache-tests/server/handle-test.mjs';

const handlers = new Map([
  ['config', handleConfig],
  ['state', handleState],
  ['test', handleTest],
]);

createServer((request, response) => {
  const [, route, ...rest] = (request.url ?? '').split('?')[0].split('/');
  const handle = handlers.get(route);
  if (handle) {
    handle(rest, request, response);
  } else {
    response.writeHead(404).end();
  }
}).listen(Number(process.argv[2]), '127.0.0.1');
