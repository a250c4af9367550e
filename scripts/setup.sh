# shellcheck shell=bash
# Sourced by the other scripts: installs and builds. Sets $root.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)

if [ ! -e "$root/node_modules/.package-lock.json" ] || [ "$root/package-lock.json" -nt "$root/node_modules/.package-lock.json" ]; then
  (cd "$root" && npm ci --ignore-scripts --no-audit --no-fund >&2)
fi
if [ ! -d "$root/dist" ] || [ -n "$(find "$root"/{cli,components,provider,testing,tsconfig.json} -newer "$root/dist" -print | head -n 1)" ]; then
  (cd "$root" && npm run --silent build >&2) || { rm -rf "$root/dist" && exit 1; }
fi

# Puts an offline Pulumi on PATH. Sets $pulumi_folder.
use_pulumi() {
  pulumi_folder=$("$root/scripts/toolchain" pulumi)
  export PATH=$pulumi_folder:$PATH
  export PULUMI_SKIP_UPDATE_CHECK=true PULUMI_DISABLE_AUTOMATIC_PLUGIN_ACQUISITION=true PULUMI_DISABLE_REGISTRY_RESOLVE=true
}
