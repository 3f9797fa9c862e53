// For all JavaScript in the repository: `npm run lint` starts at its root.
import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["**/target/", "**/node_modules/"] },
  js.configs.recommended,
  { rules: { eqeqeq: "error", "no-var": "error", "prefer-const": "error", "no-eval": "error" } },
  { ignores: ["console/src/**"], languageOptions: { globals: globals.node } },
  { files: ["benches/**/*.js"], languageOptions: { sourceType: "commonjs" } },
  {
    files: ["console/src/**/*.js"],
    languageOptions: { globals: globals.browser },
    rules: {
      "max-len": ["error", 120],
      "no-restricted-properties": [
        "error",
        ...["innerHTML", "outerHTML", "insertAdjacentHTML"].map((property) => ({
          property,
          message: "Device text must stay text: build nodes with h().",
        })),
      ],
    },
  },
];
