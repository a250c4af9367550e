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
  // The others in test/ do not fit into CI's time, or need the hosts to themselves.
  projects: (process.env.TEST_PROJECTS ?? "unit simulated e2e").split(" ").map(project),
  // End-to-end tests wait on Docker about as long as they compute.
  maxWorkers: 4,
  testSequencer: "<rootDir>/test/support/sequencer.js",
  testTimeout: 600_000,
};
