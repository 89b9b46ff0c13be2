// streamci run --abs-tol 0.01 -- node sampler.js
const crypto = require("node:crypto");

require("node:readline").createInterface({ input: process.stdin }).on("line", (line) => {
  const [word, count, seed, id] = line.split(" ");
  if (word !== "need") return;
  // Math.random takes no seed, so the random bytes come from hashing it.
  const bytes = crypto.createHash("shake128", { outputLength: 18 * count }).update(seed).digest();
  const task = (mean, offset) => -mean * Math.log(1 - bytes.readUIntLE(offset, 6) / 2 ** 48);
  const days = Array.from({ length: count }, (_, i) =>
    task(2, 18 * i) + Math.max(task(3, 18 * i + 6), task(2, 18 * i + 12)));
  console.log(`${days.join("\n")}\nend ${id}`);
});
