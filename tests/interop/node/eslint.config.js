// The lint rules for all JavaScript in the repository. run.sh applies them.
import js from "@eslint/js";
import globals from "globals";

// The scripts that run in a browser. The paths are relative to the root of the checkout.
const PAGES = ["src/pages/console/**", "tests/interop/node/fixtures/spa/**"];

export default [
  js.configs.recommended,
  { rules: { eqeqeq: "error", "prefer-const": "error", "no-shadow": "error" } },
  { ignores: PAGES, languageOptions: { globals: globals.node } },
  { files: PAGES, languageOptions: { globals: globals.browser } },
];
