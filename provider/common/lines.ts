import { Writable } from "node:stream";
import { StringDecoder } from "node:string_decoder";

/** Writes whole lines, each changed, so that those of several sources do not mix. */
export function linesTo(to: NodeJS.WritableStream, change: (line: string) => string): Writable {
  const decoder = new StringDecoder();
  let rest = "";
  return new Writable({
    write(chunk: Buffer, _, done): void {
      const lines = (rest + decoder.write(chunk)).split("\n");
      rest = lines.pop() ?? "";
      to.write(lines.map((line) => `${change(line)}\n`).join(""));
      done();
    },
    final(done): void {
      if (rest !== "") to.write(`${change(rest)}\n`);
      done();
    },
  });
}
