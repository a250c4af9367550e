// Compose files and env files need Compose, and are in e2e/compose-text.test.ts.
import { join } from "node:path";
import { readHocon } from "../../cli/hocon";
import { properties } from "../../components/properties";
import { withServiceFolder } from "../../provider/container/service-folder";
import { tempFolder } from "../support/folder";
import { latin1, WAYS_TO_SAVE } from "../support/saved";

const FORMATS = {
  HOCON: {
    text: 'app {\n  size = größe\n  list = [\n    "a b"\n  ]\n}\n',
    read: (content) =>
      Object.fromEntries(readHocon(join(tempFolder({ "a.conf": content }), "a.conf"), "app", {}, () => {}) as never),
    value: { size: "größe", list: ["a b"] },
  },
  "service.json": {
    text: '{\n  "tag": "shop/app",\n  "mounts": { "größe": "/data" }\n}\n',
    read: (content) => withServiceFolder(tempFolder({ "service.json": content }), {}),
    value: { name: "app", image: "shop/app", volumes: [{ source: "./mounts/größe", target: "/data" }] },
  },
  properties: {
    text: "first = größe\n# a comment\nlast: a b\n",
    read: (content) => {
      const values = properties(tempFolder({ "a.properties": content }), "a", { profile: "test" });
      return [values.get("first"), values.get("last")];
    },
    value: ["größe", "a b"],
  },
};

describe.each(Object.entries(FORMATS))("%s", (format, { text, read, value }) => {
  test.each(Object.entries(WAYS_TO_SAVE))("with %s", (way, save) => {
    // In Java's format they are a part of the value.
    const keepsSpaces = format === "properties" && way === "spaces at line ends";
    expect(read(save(text))).toEqual(keepsSpaces ? ["größe  ", "a b  "] : value);
  });

  test("in Latin-1", () => {
    if (format === "properties") expect(read(latin1(text))).toEqual(value);
    else expect(() => read(latin1(text))).toThrow(/line [23] is not valid UTF-8. Save the file as UTF-8/);
  });
});
