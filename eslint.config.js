import js from "@eslint/js";
import typescript from "typescript-eslint";

export default [
  { ignores: ["target", "offchain-worker/service/dashboard/app.js"] },
  js.configs.recommended,
  ...typescript.configs.strict,
  // The type checker finds undefined names, and knows those of the browser and of Node.js.
  { rules: { "no-undef": "off" } },
];
