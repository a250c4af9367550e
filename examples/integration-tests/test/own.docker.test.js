// This suite needs an empty store, so it starts an environment of its own.
const { startEnvironment } = require("pulumi-berth/testing");
const { visit } = require("../src/client");

let environment;
beforeAll(async () => (environment = await startEnvironment()));
afterAll(() => environment?.stop());

test("the count starts at one", async () => {
  expect(await visit(environment.endpoint("web").address)).toBe(1);
});
