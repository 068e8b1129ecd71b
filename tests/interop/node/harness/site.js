// A web server on loopback. To a browser `localhost` is another site than Grantry's 127.0.0.1, so SameSite applies.
import { once } from "node:events";
import { createServer } from "node:http";

export async function startSite(handler, host = "localhost") {
  const server = createServer(handler).listen(0, host);
  await once(server, "listening");
  return {
    url: `http://${host}:${server.address().port}`,
    stop() {
      server.close();
      server.closeAllConnections();
    },
  };
}

export function sendPage(response, title, body = "") {
  response.setHeader("Content-Type", "text/html; charset=utf-8");
  response.end(`<!doctype html><title>${title}</title><link rel="icon" href="data:,"><h1>${title}</h1>${body}`);
}
