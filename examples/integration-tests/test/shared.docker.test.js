// This suite uses the environment that the global set-up has started for all.
const { attachEnvironment } = require("pulumi-berth/testing");
const { visit } = require("../src/client");

const environment = attachEnvironment();
afterAll(() => environment.stop());

test("a visit is stored", async () => {
  const count = await visit(process.env.WEB);
  const { stdout } = await environment.exec("redis", ["redis-cli", "get", "visits"]);
  expect(Number(stdout)).toBeGreaterThanOrEqual(count);
});
