// The longest files go first and the quick ones last, so that all workers end at about the same time.
const { default: Sequencer } = require("@jest/test-sequencer");

const LONGEST = [
  ...["extended/swarm", "e2e/faults", "extended/reboot", "e2e/dependants"],
  ...["e2e/database-app", "e2e/systemd-container", "e2e/released", "e2e/release"],
  ...["e2e/verdict", "extended/fleets", "e2e/staging", "e2e/ownership"],
  ...["e2e/swarm", "e2e/boot", "e2e/shipping", "e2e/permissions"],
  ...["e2e/abandoned-data", "extended/database-app", "e2e/no-downtime", "e2e/compose-files"],
  ...["extended/test-library", "e2e/package", "e2e/jobs", "e2e/mounts"],
  ...["extended/members", "extended/start-first"],
];

function rankOf({ path }) {
  const index = LONGEST.findIndex((name) => path.endsWith(`/test/${name}.test.ts`));
  if (index >= 0) return index;
  return LONGEST.length + (path.includes("/test/unit/") ? 1 : 0);
}

module.exports = class extends Sequencer {
  sort(tests) {
    return super.sort(tests).toSorted((a, b) => rankOf(a) - rankOf(b));
  }
};
