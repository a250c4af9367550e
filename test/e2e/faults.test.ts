// A seeded selection of the fault matrix, which `npm run test:faults` runs whole. No other test uses host4.
import { runCases } from "../faults/lane";
import { selection } from "../faults/matrix";

runCases(
  "host4",
  selection([
    "kill -9 of the CLI",
    "kill -9 of the plugin",
    "Ctrl-C",
    "network partition",
    "power cut",
    "server drops a response",
  ]),
);
