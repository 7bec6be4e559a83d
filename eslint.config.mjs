import { readdirSync, readFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import js from "@eslint/js";
import globals from "globals";

// A page joins the scripts of its folder into one. So each is linted with the others after it,
// which finds names that none defines, that none uses, and that two define.
const lineCounts = new Map();
const withItsFolder = {
  preprocess(text, path) {
    lineCounts.set(path, text.split("\n").length);
    const others = readdirSync(dirname(path)).filter(name => name.endsWith(".js") && name !== basename(path));
    return [[text, ...others.map(name => readFileSync(join(dirname(path), name), "utf8"))].join("\n")];
  },
  postprocess: ([messages], path) => messages.filter(({ fatal, ruleId, line }) => fatal || ruleId === "no-redeclare" || line <= lineCounts.get(path)),
};

export default [
  js.configs.recommended,
  {
    files: ["jaxrail/**/*.js"],
    processor: withItsFolder,
    languageOptions: { sourceType: "script", globals: { ...globals.browser, Plotly: "readonly" } },
  },
];
