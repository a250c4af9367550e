// Loaded into the plugin by NODE_OPTIONS. It holds all members of a release at one step, and lets them go once the
// test has made its fault. The product has no hook for this.
const { once } = require("node:events");
const { get } = require("node:http");
const os = require("node:os");
const { setTimeout: sleep } = require("node:timers/promises");

function set({ url, before, during, first, delay, awaitsCancel, isElsewhere }) {
  // The next run then cannot see that this one is dead, and has to go by its lease.
  if (isElsewhere) os.hostname = () => "elsewhere";
  const { Release } = require("../../dist/provider/release/machine.js");
  const { run } = Release.prototype;
  Release.prototype.run = function () {
    const { members, context } = this;
    const strike = async () => {
      await sleep(during ? delay : 0);
      await once(get(`${url}/${process.pid}`, { agent: false }), "response");
      if (awaitsCancel && !context.signal.aborted) await once(context.signal, "abort");
    };
    let arrive;
    let missing = members.length;
    const gathered = new Promise((resolve) => (arrive = () => --missing === 0 && resolve()));
    const struck = gathered.then(strike);
    const intercept = (target, method, around) => {
      const original = target[method].bind(target);
      target[method] = (...args) => ((target[method] = original), around(() => original(...args)));
    };
    for (const { name, target } of members) {
      intercept(target, before ?? during, async (proceed) => {
        if (name === first) return proceed().finally(() => (arrive(), struck));
        arrive();
        return during ? gathered.then(proceed).finally(() => struck) : struck.then(proceed);
      });
    }
    return run.call(this);
  };
}

if (process.env.TRAP && process.argv[1]?.endsWith("pulumi-resource-berth")) set(JSON.parse(process.env.TRAP));
