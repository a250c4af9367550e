// End-to-end files go first, so that the quick ones fill the time in which the last of them ends.
const { default: Sequencer } = require("@jest/test-sequencer");

module.exports = class extends Sequencer {
  sort(tests) {
    const isQuick = ({ path }) => Number(!path.includes("/e2e/"));
    return super.sort(tests).toSorted((a, b) => isQuick(a) - isQuick(b));
  }
};
