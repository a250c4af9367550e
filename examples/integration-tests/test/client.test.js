const { parseCount } = require("../src/client");

test("an error from the store is not a count", () => {
  expect(() => parseCount("ERR out of memory")).toThrow("Not a count");
});
