import fc from "fast-check";
import MarkdownIt from "markdown-it";
import { markdownOf } from "../../cli/plan/markdown";
import { planOf } from "../../cli/plan/model";

const urn = (type, name) => `urn:pulumi:accept::shop::berth:index:${type}::${name}`;
const update = (name, from, to, type = "ComposeStack") => ({
  op: "update",
  urn: urn(type, name),
  oldState: { outputs: { value: from } },
  newState: { inputs: { value: to } },
  detailedDiff: { value: { kind: "update" } },
});

test("removals and warnings come first, and members' restarts and unit lines are told apart", () => {
  const said =
    "db: restarts db_container.service\ndb: /etc/db.service:\ndb:   - Nice=1\ndb:   + Nice=2\nweb: starts a; recreates b, c; removes d\nold: is removed at the finish, and so on\nsame: restarts nothing\n";
  const plan = planOf("accept", {
    steps: [
      { op: "same", urn: urn("Image", "base") },
      { op: "create", urn: urn("Image", "app"), newState: { inputs: { ref: "04da6b54-80e4-46f7-96ec-b56ff0331ba9" } } },
      update("all", { password: "plain until now", port: 1 }, { password: "[secret]", port: 2 }, "Release"),
      { op: "delete", urn: urn("ComposeStack", "blog"), oldState: { inputs: { removeDataOnDestroy: true } } },
    ],
    diagnostics: [
      { urn: urn("Release", "all"), severity: "info", message: said },
      { severity: "warning", message: 'warning: branch "x" may not change this stack.\n' },
    ],
  });
  expect(
    markdownOf([plan, planOf("production", {})])
      .split("\n")
      .filter(Boolean),
  ).toEqual([
    "### `accept`: 3 to remove, 1 to build, 1 to upgrade, 3 to restart",
    "**Removes**",
    "- ComposeStack `blog`: `its data is deleted`",
    "- `web/d` in Release `all`",
    "- `old` in Release `all`",
    "**Warnings**",
    '- `branch "x" may not change this stack.`',
    "**Builds**",
    "- Image `app`",
    "  - `ref`: `(known at up)`",
    "**Upgrades**",
    "- Release `all`: `web: starts a`",
    '  - `value`: `{"password":"[secret]","port":1}` → `{"password":"[secret]","port":2}`',
    "**Restarts**",
    "- `db/db_container.service` in Release `all`",
    "- `web/b` in Release `all`",
    "- `web/c` in Release `all`",
    "<details><summary>Units and config</summary>",
    "```diff",
    "  # all",
    "  db: /etc/db.service:",
    "- Nice=1",
    "+ Nice=2",
    "```",
    "</details>",
    "### `production`: no changes",
  ]);
});

test("no text gets out of code, so none can mention anyone or break the page", () => {
  const pieces = [
    "`",
    "```",
    "~~~",
    "\n",
    "\r",
    "\n\n",
    " ",
    "\\",
    "|",
    "@Q",
    "</details>Q",
    "<!--",
    "[Q](x)",
    "/merge Q",
    "\u202e",
    "*",
    "Q".repeat(90),
  ];
  const text = fc.array(fc.constantFrom(...pieces), { maxLength: 8 }).map((parts) => `${parts.join("")}`);
  const parser = new MarkdownIt({ html: true });
  const property = fc.property(
    fc.array(text, { minLength: 6, maxLength: 6 }),
    ([stack, name, from, to, note, problem]) => {
      const diagnostics = ["info", "warning", "error"].map((severity) => ({
        urn: urn("ComposeStack", name),
        severity,
        message: severity === "info" ? note : problem,
      }));
      const markdown = markdownOf([
        planOf(stack, { steps: [update(name, from, { [to]: to })], diagnostics }),
        planOf("last", {}),
      ]);
      const tokens = parser.parse(markdown, {}).flatMap((token) => token.children ?? token);
      const outside = tokens
        .filter(({ type }) => !["code_inline", "fence"].includes(type))
        .map(({ content }) => content);
      expect(outside.join("")).not.toMatch(/[Q@`\\|\u202e]|<!--/);
      expect(markdown).not.toMatch(/^\/|\u202e/m);
      expect(parser.render(markdown)).toMatch(/<h3><code>last<\/code>: no changes<\/h3>\n$/);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test("a huge plan is cut to the limit, and keeps every stack and its removals", () => {
  const steps = Array.from({ length: 3000 }, (_, index) => update(`stack-${index}`, "ä".repeat(100), "😀".repeat(100)));
  const huge = planOf("accept", { steps: [...steps, { op: "delete", urn: urn("ComposeStack", "last") }] });
  const markdown = markdownOf([huge, planOf("production", { steps: [update("small", "a", "b")] })], 65_536);
  expect(Buffer.byteLength(markdown)).toBeLessThanOrEqual(65_536);
  expect(markdown).toMatch(
    /3000 to upgrade\s+\*\*Removes\*\*\s+- ComposeStack `last`[^]*and 2900 more[^]*`a` → `b`\s+_This plan was cut/,
  );
});

test("a stack with hosts names the host of each restart", () => {
  const step = { ...update("app", 1, 2), newState: { inputs: { members: {}, value: 2 } } };
  const message = "@web1: recreates a\n@web2:2222: recreates a; removes b\n";
  const plan = planOf("accept", { steps: [step], diagnostics: [{ urn: step.urn, severity: "info", message }] });
  expect(plan.resources[0]).toMatchObject({ restarts: ["@web1/a", "@web2:2222/a"], removes: ["@web2:2222/b"] });
});
