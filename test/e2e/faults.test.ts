// A seeded selection of the fault matrix, which `npm run test:faults` runs whole. No other test uses host4.
import { runCases } from "../faults/lane";
import { selection } from "../faults/matrix";

runCases("host4", [
  // The one step at which the host and the next run go opposite ways.
  ["kill -9 of the plugin", "mid-commit"],
  ...selection(["Ctrl-C", "power cut", "server drops a response"]),
]);
