// A stand-in for Vault's transit engine, which hands a stack's key back as it came. Pulumi encrypts the state as ever,
// but skips deriving a key from a passphrase, which is a third of what a run costs.
import { once } from "node:events";
import { createServer, type Server } from "node:http";
import type { AddressInfo } from "node:net";

export const SECRETS_PROVIDER = "hashivault://test";

let server: Server | undefined;
afterAll(() => void server?.close());

export async function keyService() {
  server ??= createServer(async (request, response) => {
    const { plaintext, ciphertext } = JSON.parse(Buffer.concat(await request.toArray()).toString());
    response.end(JSON.stringify({ data: { ciphertext: plaintext, plaintext: ciphertext } }));
  }).listen(0, "127.0.0.1");
  if (!server.listening) await once(server, "listening");
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}
