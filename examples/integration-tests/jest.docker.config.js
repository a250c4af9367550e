module.exports = {
  testMatch: ["**/*.docker.test.js"],
  globalSetup: "pulumi-berth/testing/jest-setup",
  globalTeardown: "pulumi-berth/testing/jest-teardown",
  testTimeout: 120_000,
};
