// What Compose 5.6 prints, which no test host has.
import { readable } from "../../provider/compose/readable";
import { canonicalProject } from "../../provider/compose/resolve/canonical";
import { checkLosses } from "../../provider/compose/resolve/losses";
import { LOCAL } from "../../provider/compose/resolve/reader";

const INHERITED = {
  image: "app:1",
  devices: [{ source: "/dev/null", target: "/dev/null", permissions: "rwm" }],
  label_file: [`${LOCAL}/shop/labels`],
  memswap_limit: "-1",
  networks: { default: null },
  secrets: [{ source: "key", target: "/run/secrets/key", mode: "0400" }],
  security_opt: ["seccomp=profile.json", "no-new-privileges"],
  ulimits: { core: {} },
};

function printed(own = {}, more = {}) {
  const hook = { ...INHERITED, command: ["migrate"], entrypoint: null, env_file: [{ path: `${LOCAL}/shop/env` }] };
  return { services: { web: { ...INHERITED, command: ["serve"], pre_start: [{ ...hook, ...own }] } }, ...more };
}

function warningsFor(document, hookFiles = []) {
  const warnings = [];
  checkLosses([document], { droppable: [], hookFiles }, [], { warn: (text) => warnings.push(text) });
  return warnings;
}

test("a hook is written with only what it does not inherit, which Compose 5.5 reads too", () => {
  const hooksOf = (document) => readable(canonicalProject([document], new Set()).services.web).pre_start;
  expect([hooksOf(printed()), warningsFor(printed())]).toEqual([[{ image: "app:1", command: ["migrate"] }], []]);
  expect(hooksOf(printed({ mem_limit: "-1", ulimits: { memlock: { hard: -1 } } }))).toMatchObject([
    { mem_limit: -1, ulimits: { memlock: { soft: 0, hard: -1 } } },
  ]);
});

test("a volume that only a hook mounts is a part of the project", () => {
  const volumes = { seed: { name: "shop_seed" } };
  const document = printed({ volumes: [{ type: "volume", source: "seed", target: "/seed" }] }, { volumes });
  expect(canonicalProject([document], new Set()).volumes).toEqual(volumes);
});

test.each([
  ["volumes", [{ type: "bind", source: `${LOCAL}/shop/seed`, target: "/seed" }]],
  ["networks", { default: null, back: null }],
  ["security_opt", ["seccomp=other.json"]],
  ["env_file", undefined],
])("a hook's own %s is refused by name", (key, value) => {
  const hookFiles = value ? [] : [["services", "web", "pre_start", 0, key]];
  expect(() => warningsFor(printed({ [key]: value }), hookFiles)).toThrow(
    new RegExp(`^services.web.pre_start\\[0\\].${key}: .*Put it on the service[^\\n]*$`),
  );
});

test("a top-level job is not passed over in silence", () => {
  const withJob = (triggers) => printed({}, { jobs: { report: { image: "app:1", triggers } } });
  expect(warningsFor(withJob({ manual: true }))).toEqual([expect.stringMatching(/^jobs.report is not deployed/)]);
  expect(() => warningsFor(withJob({ schedule: [{ cron: "0 6 * * *" }] }))).toThrow(/^jobs.report: has a schedule/);
});
