// The longest files go first and the quick ones last, so that all workers end at about the same time.
const { default: Sequencer } = require("@jest/test-sequencer");

const LONGEST = [
  ...["e2e/faults", "extended/swarm", "extended/reboot", "e2e/released", "extended/fleets", "e2e/systemd-container"],
  ...["e2e/database-app", "extended/database-app", "e2e/verdict", "e2e/permissions", "e2e/staging"],
  ...["e2e/release", "e2e/package", "e2e/swarm", "e2e/no-downtime", "extended/recovery", "extended/members"],
  ...["extended/operations", "extended/pipelines", "extended/test-command", "e2e/many-hosts", "simulated/contract"],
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
