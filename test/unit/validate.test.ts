import { UNKNOWN } from "../../provider/common/unknown";
import { validate } from "../../provider/common/validate";
import { imageSchema } from "../../provider/image/schema";
import { parseConfig } from "../../provider/release/config";
import { composeStackSchema } from "../../provider/resources/compose-stack-state";

const check = (args) => () => validate(composeStackSchema, args);

test.each([
  [{ services: ["web"] }, "use startServices"],
  [
    { services: { web: { healthcheck: { intervall: "1s" } } } },
    'services.web.healthcheck.intervall: is not a known property. Did you mean "interval"?',
  ],
  [
    { services: { web: { build: { contxt: "." } } } },
    'services.web.build.contxt: is not a known property. Did you mean "context"?',
  ],
  [{ services: { web: { dependsOn: [] } } }, 'Did you mean "depends_on"?'],
  [{ services: { web: { command: 5 } } }, "services.web.command: is a number. Give a string or a list."],
  [{ env: { "A-B": "x" } }, "env.A-B: is not a variable name"],
  [{ env: { A: "a\0b" } }, "env.A: contains a NUL character"],
  [{ tags: { web: "app:1" } }, "tags.web: is not a tag"],
  [{ images: { web: "Shop App" } }, "images.web: is not an image reference"],
  [{ host: { ssh: "web1:2222" } }, "a port goes in `port`"],
  [{ host: { ssh: "a b" } }, "host.ssh: is not an SSH destination"],
  [{ host: { port: 22 } }, "host.ssh: is missing"],
  [{ host: "deploy@web1" }, "host: is a string. Give an object."],
  [{ verify: [{}] }, "verify[0]: names nothing to check"],
  [{ verify: [{ tcp: "web1" }] }, "verify[0].tcp: is not an address"],
  [{ verify: [{ tcp: "web1:1", status: 200 }] }, "verify[0].status: applies to http checks only"],
  [{ verify: [{ http: "http://a/", bodyMatches: "(" }] }, "verify[0].bodyMatches: is not a regular expression"],
  [{ verify: [{ http: "http://a/", headers: { A: "b\r\nC: d" } }] }, "verify[0].headers.A: holds a line break"],
  [{ secrets: { key: {} } }, "secrets.key: needs exactly one source"],
  [{ directory: "srv" }, "directory: is not an absolute path"],
  [{ timeoutSeconds: 0 }, "timeoutSeconds: must be above 0"],
])("refuses %j", (args, message) => {
  expect(check(args)).toThrow(message);
});

test.each(["web1", "deploy@web1.example.com", "first.last@corp@10.77.0.11", "root@fe80::1"])(
  "takes the SSH destination %s",
  (ssh) => {
    expect(check({ host: { ssh } })().host).toEqual({ ssh });
  },
);

test("an Image needs a repository without a tag, and a context", () => {
  expect(() => validate(imageSchema, { repository: "shop/app:1" })).toThrow(
    /repository: .* without a tag.*\ncontext: is missing/,
  );
});

test("an unknown value is no fault, and hides none", () => {
  expect(check({ timeoutSeconds: UNKNOWN })()).toBeUndefined();
  expect(check({ timeoutSeconds: UNKNOWN, adopt: "yes" })).toThrow(/^adopt: is a string. Give a boolean.$/);
});

test("config arrives as JSON in strings, and a bad value is an error", () => {
  expect(parseConfig({ allowedBranches: '["accept"]', allowUncommittedChanges: "false", version: "1" })).toMatchObject({
    allowedBranches: ["accept"],
    allowUncommittedChanges: false,
  });
  expect(() => parseConfig({ allowedBranches: "accept", allowUncommittedChanges: "no" })).toThrow(
    "berth:allowedBranches: is a string. Give a list.\nberth:allowUncommittedChanges: is a string. Give a boolean.",
  );
});
