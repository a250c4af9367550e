// scripts/test lists the files that this machine cannot run.
const leftOut = (process.env.TEST_LEFT_OUT ?? "").split("\n").filter(Boolean);

const project = (name) => ({
  displayName: name,
  testMatch: [`<rootDir>/test/${name}/*.test.ts`],
  // As CommonJS, the plugin's lazy imports go through jest too.
  transform: {
    "\\.ts$": [
      "ts-jest",
      { tsconfig: { module: "commonjs", target: "ES2023", isolatedModules: true, esModuleInterop: true } },
    ],
  },
  moduleNameMapper: { "^(\\./[\\w-]+|\\.\\./environment/[\\w-]+)\\.js$": ["$1.js", "$1"] },
  modulePathIgnorePatterns: ["<rootDir>/dist"],
  testPathIgnorePatterns: leftOut.map((file) => `<rootDir>/${file}$`),
});

module.exports = {
  // The whole fault matrix and the benchmark need the hosts to themselves.
  projects: (process.env.TEST_PROJECTS ?? "unit simulated e2e extended").split(" ").map(project),
  // End-to-end tests wait on Docker about as long as they compute.
  maxWorkers: 4,
  testSequencer: "<rootDir>/test/support/sequencer.js",
  testTimeout: 600_000,
};
