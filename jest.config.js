const project = (name) => ({
  displayName: name,
  testMatch: [`<rootDir>/test/${name}/*.test.ts`],
  transform: { "\\.ts$": "ts-jest" },
  modulePathIgnorePatterns: ["<rootDir>/dist"],
});

module.exports = {
  projects: [project("unit"), project("e2e")],
  // End-to-end tests wait on Docker about as long as they compute.
  maxWorkers: 4,
  testTimeout: 600_000,
};
