// A catalog on Apollo Server. Its arguments are the host and port to listen on.
import { setTimeout as pause } from "node:timers/promises";
import { ApolloServer } from "@apollo/server";
import { ApolloServerPluginLandingPageDisabled, ApolloServerPluginUsageReportingDisabled } from "@apollo/server/plugin/disabled";
import { startStandaloneServer } from "@apollo/server/standalone";

const typeDefs = `
  enum CacheControlScope { PUBLIC PRIVATE }
  directive @cacheControl(maxAge: Int, scope: CacheControlScope) on FIELD_DEFINITION | OBJECT

  type Product @cacheControl(maxAge: 300) { id: Int! name: String! }
  type Query {
    product(id: Int!, delay: Int): Product
    ticket: Int @cacheControl(maxAge: 300, scope: PRIVATE)
    broken: Int @cacheControl(maxAge: 300)
    requests: Int
  }
  type Mutation { buy: Int @cacheControl(maxAge: 300) }
`;

let requests = 0;
// Every answer that must not be shared has a number of its own.
let serial = 0;

const server = new ApolloServer({
  typeDefs,
  resolvers: {
    Query: {
      /** @param {unknown} _ @param {{id: number, delay?: number}} input */
      product: (_, { id, delay }) => pause(delay ?? 0, { id, name: `Product ${id}` }),
      ticket: () => ++serial,
      broken: () => {
        throw new Error(`Failure ${++serial}`);
      },
      // The request that asks does not count.
      requests: () => --requests,
    },
    Mutation: { buy: () => ++serial },
  },
  plugins: [
    ApolloServerPluginUsageReportingDisabled(),
    ApolloServerPluginLandingPageDisabled(),
    {
      async requestDidStart() {
        requests++;
      },
    },
  ],
});
await startStandaloneServer(server, { listen: { host: process.argv[2], port: Number(process.argv[3]) } });
