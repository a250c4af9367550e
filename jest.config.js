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
});

module.exports = {
  // The whole fault matrix needs the hosts to itself.
  projects: (process.env.FAULT_MATRIX ? ["faults"] : ["unit", "simulated", "e2e"]).map(project),
  // End-to-end tests wait on Docker about as long as they compute.
  maxWorkers: 4,
  testSequencer: "<rootDir>/test/support/sequencer.js",
  testTimeout: 600_000,
};
