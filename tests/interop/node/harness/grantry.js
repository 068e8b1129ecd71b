// Runs the server binary on a copy of a config folder.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { cp, mkdtemp, readFile, readdir, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";

/** Starts a server. Each key of `replace` is a text in the config files, and is replaced by its value. */
export async function startGrantry({ config, replace = {}, env = {} }) {
  const folder = await mkdtemp(join(tmpdir(), "grantry-interop-"));
  await cp(config, join(folder, "config"), { recursive: true });
  await substitute(join(folder, "config"), replace);

  // Nothing is inherited: the developer's settings must not lead to a real database or a proxy.
  const child = spawn(process.env.GRANTRY_BINARY, ["serve", "--listen", "127.0.0.1:0"], { cwd: folder, env });
  const log = text(child.stderr);
  const closed = once(child, "close");
  const kill = () => child.kill("SIGKILL");
  process.once("exit", kill);
  const stop = async () => {
    kill();
    await closed;
    await rm(folder, { recursive: true });
  };

  for await (const greeting of createInterface(child.stdout)) {
    return { url: greeting.split(" ").at(-1), folder, stop };
  }
  await stop();
  assert.fail(`the server did not start:\n${await log}`);
}

async function substitute(folder, replacements) {
  const unused = new Set(Object.keys(replacements));
  for (const name of await readdir(folder, { recursive: true })) {
    if (!name.endsWith(".yaml")) continue;
    let content = await readFile(join(folder, name), "utf8");
    for (const [from, to] of Object.entries(replacements)) {
      if (content.includes(from)) unused.delete(from);
      content = content.replaceAll(from, to);
    }
    await writeFile(join(folder, name), content);
  }
  // A missed replacement could leave the server pointing at a real host.
  assert.deepEqual([...unused], [], "the config lacks a text that is to be replaced");
}
