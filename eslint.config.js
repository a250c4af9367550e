const js = require("@eslint/js");
const { defineConfig } = require("eslint/config");
const typescript = require("typescript-eslint");

const targets = ["swarm", "compose", "container", "kubernetes", "rancher", "workload"];
// Imports run one way: a layer may use only those after it.
const layers = [
  ...["plugin", "catalogue", "resources", "environment", "release", "risks", ...targets, "hosted", "systemd", "docker"],
  ...["build-step", "image", "download", "extraction", "cache", "host", "http", "common"],
];
const layerRules = layers.map((layer, index) => ({
  files: [`provider/${layer}/**`],
  rules: {
    "no-restricted-imports": [
      "error",
      {
        patterns: [
          ...layers
            .slice(0, index)
            .map((above) => ({ regex: `\\.\\./${above}(/|$)`, message: "Imports run one way." })),
          ...(layer === "plugin" ? [] : [{ regex: "^@(pulumi|grpc)/", message: "Only plugin/ knows the protocol." }]),
          ...(targets.includes(layer)
            ? [
                {
                  regex: "\\.\\./(compose/|container/|image/|rancher/(?!config))",
                  message: "Targets do not import each other's insides.",
                },
              ]
            : []),
        ],
      },
    ],
  },
}));

module.exports = defineConfig(
  { ignores: ["dist/"] },
  js.configs.recommended,
  {
    files: ["**/*.js", "bin/*", "scripts/{pulumi-language-nodejs,reference,test-needs}"],
    languageOptions: { sourceType: "commonjs", globals: { process: "readonly", console: "readonly" } },
  },
  {
    files: ["examples/integration-tests/**/*.js"],
    languageOptions: {
      globals: Object.fromEntries(
        ["test", "expect", "beforeAll", "afterAll", "fetch"].map((name) => [name, "readonly"]),
      ),
    },
  },
  { files: ["test/**/*.ts"], extends: [typescript.configs.recommended] },
  {
    files: ["{cli,components,examples,provider,stacks,testing}/**/*.ts"],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { project: ["tsconfig.json", "examples/tsconfig.json"] } },
    rules: {
      curly: ["error", "multi-line"],
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
    },
  },
  {
    files: ["components/**"],
    rules: {
      "@typescript-eslint/no-restricted-imports": [
        "error",
        {
          patterns: [
            { regex: "provider/|^zod", allowTypeImports: true, message: "Programs must not load the plugin." },
          ],
        },
      ],
    },
  },
  layerRules,
);
