// Grantry and the MCP server of examples/mcp. Only their ports differ from what is shipped.
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { startGrantry } from "./grantry.js";
import { startSite } from "./site.js";

const EXAMPLE = new URL("../../../../examples/mcp/", import.meta.url);

/** Starts both servers. `after` is the test hook that stops them. */
export async function startMcpExample(after) {
  // The config names the server's URL, so its port must be known before either starts.
  const placeholder = await startSite(() => {}, "127.0.0.1");
  const url = new URL("/mcp", placeholder.url);
  const grantry = await startGrantry({
    config: new URL("config", EXAMPLE),
    replace: { "http://127.0.0.1:8000/mcp": url.href },
  });
  after(() => grantry.stop());
  placeholder.stop();

  const program = [fileURLToPath(new URL("server.py", EXAMPLE)), "--issuer", grantry.url, "--port", url.port];
  const server = spawn(process.env.MCP_PYTHON, program, { env: {}, stdio: ["ignore", "ignore", "pipe"] });
  const closed = once(server, "close");
  process.once("exit", () => server.kill("SIGKILL"));
  after(() => {
    server.kill("SIGKILL");
    return closed;
  });
  let log = "";
  const isRunning = await new Promise((resolve) => {
    server.stderr.on("data", (chunk) => {
      log += chunk;
      if (log.includes("running on")) resolve(true);
    });
    closed.then(() => resolve(false));
  });
  assert.ok(isRunning, `the MCP server did not start:\n${log}`);

  const options = { cwd: grantry.folder, env: {}, encoding: "utf8" };
  const password = execFileSync(process.env.GRANTRY_BINARY, ["secret", "show", "user", "alice"], options).trim();
  return { url, password };
}
