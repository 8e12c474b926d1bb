// Sends operations with Apollo Client, and prints one line for each answer. Its argument is a Job as JSON.
import { createHash } from "node:crypto";
import { ApolloClient, HttpLink, InMemoryCache, gql } from "@apollo/client";
import { PersistedQueryLink } from "@apollo/client/link/persisted-queries";

/**
 * @typedef {object} Job
 * @property {string[]} urls The endpoints, which are used in turn.
 * @property {boolean} get Queries are sent by GET.
 * @property {boolean} persisted Documents are sent as hashes.
 * @property {boolean} together All operations are sent at once.
 * @property {string} document
 * @property {Record<string, number>[]} variables One operation is sent for each.
 */

/** @type {Job} */
const job = JSON.parse(process.argv[2] ?? "");
const document = gql(job.document);

/** @param {string} text */
const sha256 = (text) => createHash("sha256").update(text).digest("hex");

/**
 * Each operation has a client of its own, as each visitor has.
 * @param {Record<string, number>} variables
 * @param {number} index
 */
async function send(variables, index) {
  const http = new HttpLink({ uri: job.urls[index % job.urls.length] ?? "", useGETForQueries: job.get && !job.persisted });
  const link = job.persisted ? new PersistedQueryLink({ sha256, useGETForHashedQueries: job.get }).concat(http) : http;
  const client = new ApolloClient({ link, cache: new InMemoryCache(), devtools: { enabled: false } });
  const { data, error } = job.document.startsWith("mutation")
    ? await client.mutate({ mutation: document, variables, errorPolicy: "all" })
    : await client.query({ query: document, variables, errorPolicy: "all" });
  return error?.message ?? JSON.stringify(data);
}

if (job.together) {
  console.log((await Promise.all(job.variables.map(send))).join("\n"));
} else {
  for (const [index, variables] of job.variables.entries()) {
    console.log(await send(variables, index));
  }
}
