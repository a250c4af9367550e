export type Behaviour = "healthy" | "unhealthy" | "unpullable" | "crash";

export function withoutDockerPrefix(image: string): string {
  return image.replace(/^docker:/, "");
}

/** Decides how an image's containers behave: by the text of its tag, unless a test has said otherwise. */
export class Images {
  private readonly overrides: { image: string; behaviour: Behaviour }[] = [];

  override(image: string, behaviour: Behaviour): void {
    this.overrides.unshift({ image, behaviour });
  }

  behaviour(image: string): Behaviour {
    const tag = /:([^:/]+)$/.exec(image.replace(/@.*/, ""))?.[1] ?? "";
    if (tag.includes("unpullable")) return "unpullable";
    // The suffix match finds an image that a default registry has been put in front of.
    const override = this.overrides.find((entry) => image === entry.image || image.endsWith(`/${entry.image}`));
    if (override) return override.behaviour;
    if (tag.includes("crash")) return "crash";
    return tag.includes("unhealthy") ? "unhealthy" : "healthy";
  }
}
