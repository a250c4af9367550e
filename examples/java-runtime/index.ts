import * as pulumi from "@pulumi/pulumi";
import * as berth from "pulumi-berth";

const config = new pulumi.Config();
const host = { ssh: config.require("host"), sshConfig: config.get("sshConfig") };
const properties = berth.properties(".", "java");

const jdk = new berth.Download("jdk", {
  properties,
  url: "@jdk.url",
  sha256: properties.get("jdk.sha256"),
  headers: { Cookie: properties.requireSecret("jdk.cookie") },
});

const trimmed = new berth.Extraction("trimmed", {
  archive: jdk,
  strip: 1,
  exclude: ["{include,jmods,man}", "lib/src.zip", /^bin\/(?!java$|keytool$)/],
});

const runtime = new berth.Image("runtime", {
  host,
  properties,
  repository: "@runtime",
  dockerfile: berth
    .from("@base")
    .copy(trimmed, "/opt/java")
    .env({ JAVA_HOME: "/opt/java", PATH: berth.expand("/opt/java/bin:$PATH") })
    .cmd(["java", "-version"]),
});

const megabytes = (bytes: number): string => `${(bytes / 1e6).toFixed(1)} MB`;

export const image = runtime.ref;
export const saved = pulumi
  .all([trimmed.skippedSize, trimmed.size])
  .apply(([skipped, kept]) => `${megabytes(skipped)} of ${megabytes(skipped + kept)}`);
