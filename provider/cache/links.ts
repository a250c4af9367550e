const MOST_HOPS = 40;

/**
 * Follows the links along a relative path, as the kernel would. `targetOf` gives nothing for what is not a link.
 * Gives nothing if the way leads out of the top folder. A loop leads nowhere, so it is left as it is.
 */
export function followLinks(path: string, targetOf: (path: string) => string | undefined): string | undefined {
  const ahead = path.split("/");
  const reached: string[] = [];
  let hops = 0;
  for (let name = ahead.shift(); name !== undefined; name = ahead.shift()) {
    if (name === "" || name === ".") continue;
    if (name === "..") {
      if (reached.pop() === undefined) return undefined;
      continue;
    }
    const target = targetOf([...reached, name].join("/"));
    if (target === undefined) reached.push(name);
    else if (target.startsWith("/")) return undefined;
    else if (++hops > MOST_HOPS) return path;
    else ahead.unshift(...target.split("/"));
  }
  return reached.join("/");
}
