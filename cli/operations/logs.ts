import { finished } from "node:stream/promises";
import { messageOf } from "../../provider/common/errors";
import { all } from "../../provider/common/parallel";
import { FOREVER, runStep } from "../../provider/common/step";
import { suggestAmong } from "../../provider/common/suggest";
import { recall } from "../../provider/resources/stored";
import type { Command } from "../command";
import { linesTo } from "../../provider/common/lines";
import { labelOf, STACK_OPTIONS, withDeployments } from "./stack";

export const logsCommand: Command = {
  summary: "Show the logs of what is deployed",
  synopsis: "[name...] [options]",
  description: "Shows the logs of the named stacks, containers and members, or of all. The stack's secrets are masked.",
  options: {
    service: { value: "name", description: "Only this service's" },
    follow: { short: "f", description: "Go on until Ctrl-C" },
    tail: { value: "lines", description: "Of each container. Default: 100" },
    ...STACK_OPTIONS,
  },
  run: (call) =>
    withDeployments(call, async (deployed, terminal) => {
      const request = {
        services: call.list("service") ?? [],
        tail: call.number("tail") ?? 100,
        follow: call.isOn("follow") === true,
      };
      const pieces = deployed.flatMap((each) => each.pieces.map((piece) => ({ piece, label: labelOf(each, piece) })));
      if (request.services.length > 0) {
        const known = (await all(pieces, ({ piece }) => recall(piece))).flatMap(({ parts }) =>
          parts.map(({ name }) => name.replace(/[# ].*/, "")),
        );
        const unknown = request.services.find((name) => !known.includes(name));
        if (unknown !== undefined) {
          throw new Error(`--service: nothing there runs ${unknown}. ${suggestAmong(unknown, [...new Set(known)])}`);
        }
      }
      process.stdout.on("error", () => {
        for (const { operation } of deployed) operation.run.cancel();
      });
      let hasFailed = false;
      await all(pieces, async ({ piece: { type, resource, operation }, label }) => {
        if (!type.logs) return terminal.info(`${label}: its logs are on its server.`);
        const { signal } = operation.run;
        const output = linesTo(
          process.stdout,
          (line) => `${pieces.length > 1 ? `${label} ` : ""}${terminal.secrets.redact(line)}`,
        );
        await runStep({ report: terminal, signal }, FOREVER, async (step) =>
          type.logs?.(resource, { ...request, output }, operation, step),
        ).catch((error: unknown) => {
          // Said at once, as the others may be followed for long.
          if (!signal.aborted) terminal.error(`${label}: ${messageOf(error)}`);
          hasFailed ||= !signal.aborted;
        });
        await finished(output.end());
      });
      return Number(hasFailed);
    }),
};
