// Static files as Express's guide serves them: maxAge makes each one "public, max-age=60", also behind a check.
import { join } from "node:path";
import cors from "cors";
import express from "express";

const { SITE_DIR = "", SITE_ADDRESS = "", SITE_PASSWORD = "" } = process.env;
const session = `session=${encodeURIComponent(SITE_PASSWORD)}`;

/**
 * @param {express.Request} request
 * @param {express.Response} response
 * @param {express.NextFunction} next
 */
function membersOnly(request, response, next) {
  const isMember =
    request.get("Cookie")?.split("; ").includes(session) ||
    request.get("Authorization") === `Bearer ${SITE_PASSWORD}` ||
    request.get("X-Api-Key") === SITE_PASSWORD;
  if (isMember) next();
  else response.sendStatus(401);
}

const app = express();
app.post("/sign-in", (_, response) => response.cookie("session", SITE_PASSWORD).send("Signed in."));
app.use("/members", membersOnly, express.static(join(SITE_DIR, "members"), { maxAge: "1m" }));
app.use("/shared", cors({ origin: true }), express.static(join(SITE_DIR, "public"), { maxAge: "1m" }));
app.use(express.static(join(SITE_DIR, "public"), { maxAge: "1m" }));

const [host, port] = SITE_ADDRESS.split(":");
app.listen(Number(port), host);
