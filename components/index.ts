// Only types come from the provider, so a program never loads the plugin's code.
import type { z } from "zod";
import type { inlineService } from "../provider/compose/inline-schema";
import type { HostSpec } from "../provider/host/schema";
import type { Check } from "../provider/release/schema";
import type { Inputs } from "./inputs";

export { ComposeStack, type ComposeStackArgs } from "./compose-stack";
export { Image, type ImageArgs } from "./image";
export type { Endpoint } from "../provider/compose/endpoints";
export type { Phase } from "../provider/resources/compose-stack-state";

export type HostArgs = Inputs<HostSpec>;
export type CheckArgs = Inputs<Check>;
export type ServiceArgs = Inputs<z.input<typeof inlineService>>;
