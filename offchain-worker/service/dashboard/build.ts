// Bundles the page into `app.js`, which is committed so that Cargo needs no JavaScript tools.
// With --check it writes nothing, and fails if that file is not what the source gives.

import { readFile, writeFile } from "node:fs/promises";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const target = new URL("app.js", import.meta.url);
const licence = await readFile(new URL("LICENSE", import.meta.resolve("preact/package.json")), "utf8");
const { outputFiles } = await build({
  entryPoints: [fileURLToPath(new URL("src/main.tsx", import.meta.url))],
  bundle: true,
  format: "esm",
  minify: true,
  lineLimit: 400,
  target: "es2023",
  write: false,
  banner: { js: `/* Built from src/ by \`npm run build\`. It has Preact in it:\n\n${licence}*/` },
});
const bundle = outputFiles.map((file) => file.text).join("");

if (!process.argv.includes("--check")) {
  await writeFile(target, bundle);
} else if (bundle !== (await readFile(target, "utf8"))) {
  console.error("The page's app.js is out of date; run `npm run build`.");
  process.exitCode = 1;
}
