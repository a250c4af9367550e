// Loading the Pulumi SDK is most of what a test run costs, and Node 20 has no compile cache of its own.
if (process.argv[1]?.includes("/cmd/run")) {
  require("v8-compile-cache-lib").install({ cacheDir: process.env.COMPILE_CACHE });
}
