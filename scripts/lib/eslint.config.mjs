// For lint_report.py, which gives ESLint each page's scripts joined into one, as the page has them.

// Only what the scripts use: a browser also has globals such as `name`, `top` and `open`, which would hide a slip.
const BROWSER = [
  ...["document", "innerWidth", "addEventListener", "setTimeout", "DOMPoint", "XMLSerializer"],
  ...["history", "location", "scrollY", "scrollTo", "clearTimeout", "URLSearchParams"],
  ...["atob", "Blob", "URL", "Response", "DecompressionStream", "TextDecoder"],
];

const RULES = [
  "no-undef",
  "no-unused-vars",
  "no-shadow",
  "no-redeclare",
  "no-const-assign",
  "no-func-assign",
  "no-class-assign",
  "no-global-assign",
  "no-dupe-keys",
  "no-dupe-class-members",
  "no-unreachable",
  "no-self-assign",
  "no-unsafe-optional-chaining",
  "no-constant-binary-expression",
  "use-isnan",
  "valid-typeof",
  "eqeqeq",
  "no-var",
];

export default [
  {
    languageOptions: {
      ecmaVersion: 2022,
      sourceType: "module",
      globals: Object.fromEntries(BROWSER.map((name) => [name, "readonly"])),
    },
    rules: {
      ...Object.fromEntries(RULES.map((rule) => [rule, "error"])),
      "no-use-before-define": ["error", { functions: false, classes: false, variables: false }],
      "prefer-const": ["error", { destructuring: "all" }],
    },
  },
];
