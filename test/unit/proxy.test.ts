import { proxyFor } from "../../provider/http/transport";

const original = process.env;
afterAll(() => void (process.env = original));

test.each([
  ["", ["localhost", "127.0.0.1", "127.8.0.1:6443", "[::1]"], ["example.com", "10.1.2.3", "example.com."]],
  ["10.0.0.0/8, fd00::/8", ["10.1.2.3:6443", "[fd12::1]"], ["11.0.0.1", "[fe80::1]", "10.example.com"]],
  ["Example.com", ["example.com", "a.b.example.com"], ["badexample.com", "example.com.org"]],
  [".a.org,*.b.org", ["x.a.org", "x.b.org"], ["a.org", "b.org"]],
  ["a.org:443,10.0.0.1:6443,[fd00::1]:1", ["x.a.org", "10.0.0.1:6443", "[fd00::1]:1"], ["a.org:1", "10.0.0.1"]],
  ["fd00:0::1", ["[fd00::1]"], ["[fd00::2]"]],
  ["a.org,*", ["b.org", "10.0.0.1"], []],
  ["10.0.0.0/99,10.0.0.0/,:443,/,2.3", [], ["10.0.0.0", "10.1.2.3", "a.org"]],
])("NO_PROXY=%s exempts %j, and not %j", (list, direct, proxied) => {
  for (const name of ["NO_PROXY", "no_proxy"]) {
    process.env = { HTTPS_PROXY: "proxy.test:3128", [name]: list };
    const through = (host) => proxyFor(new URL(`https://${host}`), { tls: {} })?.origin;
    expect([...direct, ...proxied].filter((host) => through(host) === "http://proxy.test:3128")).toEqual(proxied);
  }
});
