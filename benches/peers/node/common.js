// The adapter protocol described in ../README.md.
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";

export const [mode, url] = process.argv.slice(2);
export const isWorker = !mode.startsWith("enqueue");
export const setting = (name) => Number(process.env[`PEER_${name}`]);

const total = Number(process.argv[4]);
const CHUNK = 5_000;
const micros = () => Number(process.hrtime.bigint() / 1000n);
const seen = [];

// The mix's types and text. Its jobs are spread evenly over the types.
const isMix = "PEER_MIX" in process.env;
const text = isMix ? "order for the invoice, 2031 sent to Ada. ".repeat(13).slice(0, 500) : undefined;
export const names = Array.from({ length: isMix ? 50 : 1 }, (_, kind) => `job${kind}`);
export const kindOf = ({ n }) => (n * 37) % names.length;

export function handle({ n }) {
  if (seen.push(mode === "latency" ? micros() - n : n) === total) console.log("handled");
}

export async function work(start) {
  console.log("ready");
  await once(process.stdin, "data");
  await Promise.all([once(process.stdin, "data"), start()]);
  process.stdout.write(seen.join(" ") + "\n", () => process.exit());
}

export async function enqueue(one, bulk) {
  const start = micros();
  if (mode === "enqueue-bulk") {
    for (let i = 0; i < total; i += CHUNK) {
      await bulk(Array.from({ length: Math.min(CHUNK, total - i) }, (_, k) => ({ n: i + k, text })));
    }
  } else if (mode === "enqueue-one") {
    for (let n = 0; n < total; n++) await one({ n });
  } else {
    for (let i = 0; i < total; i++) {
      await sleep(15 + ((i * 7919) % 10000) / 1000);
      await one({ n: micros() });
    }
  }
  console.log((micros() - start) / 1e6);
  process.exit();
}
