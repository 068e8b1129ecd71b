import js from "@eslint/js";
import globals from "globals";

export default [
  js.configs.recommended,
  { rules: { eqeqeq: "error", "prefer-const": "error", "no-shadow": "error" } },
  { ignores: ["spa/**"], languageOptions: { globals: globals.node } },
  { files: ["spa/**"], languageOptions: { globals: globals.browser } },
];
