// A seeded selection of the fault matrix, which `npm run test:faults` runs whole. It has an old and a new host to itself.
import { runCases } from "../faults/lane";
import { draw, selection, type Case } from "../faults/matrix";
import { testhosts } from "../support/hosts";

const HOSTS = ["host28", "host29"];
const [one, other] = draw(2, "host") === 0 ? HOSTS : HOSTS.toReversed();
const seeded = selection(["Ctrl-C", "power cut", "server drops a response", "kill -9 of the plugin (database)"]);
// The one step at which the host and the next run go opposite ways.
const split: Case = ["kill -9 of the plugin", "mid-commit"];

beforeAll(() => testhosts("add", ...HOSTS));
afterAll(() => testhosts("drop", ...HOSTS));

describe(one, () => runCases(one, [split, ...seeded.slice(0, -1)]));
describe(other, () => runCases(other, seeded.slice(-1)));
