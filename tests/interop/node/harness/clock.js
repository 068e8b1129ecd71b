// A server's clock that a test can move. The binary of `cargo test` reads the offset from a file.
import { mkdtemp, rename, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** Returns the clock. Its `env` has the variable to start the server with. */
export async function startClock() {
  const folder = await mkdtemp(join(tmpdir(), "grantry-clock-"));
  const file = join(folder, "offset");
  let offset = 0;
  return {
    env: { GRANTRY_TEST_CLOCK: file },
    now: () => Math.floor(Date.now() / 1000) + offset,
    async advance(seconds) {
      offset += seconds;
      // The server must never read a file that is half written.
      await writeFile(`${file}.new`, String(offset));
      await rename(`${file}.new`, file);
    },
    stop: () => rm(folder, { recursive: true }),
  };
}
