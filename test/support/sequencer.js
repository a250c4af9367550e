// The longest files go first and the quick ones last, so that all workers end at about the same time.
const { basename } = require("node:path");
const { default: Sequencer } = require("@jest/test-sequencer");

const LONGEST = ["faults", "systemd-container", "release", "package", "swarm", "no-downtime", "contract"];

module.exports = class extends Sequencer {
  sort(tests) {
    const rank = ({ path }) =>
      path.includes("/test/unit/") ? 2 : LONGEST.includes(basename(path, ".test.ts")) ? 0 : 1;
    return super.sort(tests).toSorted((a, b) => rank(a) - rank(b));
  }
};
