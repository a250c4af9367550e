// The app in test/fixtures/database-app: PostgreSQL, an Alembic job, a web service and a worker.
// Versions 1 to 3 each have one more migration. That of version 4 fails once there is an order.
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { addressOf, freePort, get, on } from "./hosts";

export const DATABASE_APP = join(__dirname, "../fixtures/database-app");
export const DB_PASSWORD = "correct horse $battery";

export class DatabaseApp {
  readonly port = freePort();

  constructor(
    readonly host: string,
    public projectName: string,
  ) {}

  /** Gives the host PostgreSQL, and the app's versions as `database-app:N`. */
  static async install(host: string, versions = [1, 2, 3, 4]) {
    await on(
      host,
      `/opt/seed/load postgres alembic
      exec 9>/run/database-app.lock; flock 9
      context=$(mktemp -d); trap 'rm -r "$context"' EXIT; tar -x -C "$context"
      for version in ${versions.join(" ")}; do
        docker image inspect database-app:$version >/dev/null 2>&1 ||
          docker build --quiet --tag database-app:$version --build-arg VERSION=$version "$context"
      done`,
      execFileSync("tar", ["-c", "-C", join(DATABASE_APP, "app"), "."]),
    );
  }

  /** For the folder of a program. */
  files(greeting = "hello") {
    const read = (path: string) => readFileSync(join(DATABASE_APP, path), "utf8");
    return {
      "compose.yaml": read("compose.yaml"),
      "config/app.ini": read("config/app.ini").replace("hello", greeting),
    };
  }

  /** The stack's `env`. `secret` marks the password, in the way of the caller's kind of program. */
  env(version: number, secret: (value: string) => unknown) {
    return { VERSION: String(version), PORT: String(this.port), DB_PASSWORD: secret(DB_PASSWORD) };
  }

  get url() {
    return `http://${addressOf(this.host)}:${this.port}/`;
  }

  /** `/` answers like `v1 hello`. `/order` adds a row, and `/orders` counts them. */
  get(path = "/") {
    return get(this.port, path, addressOf(this.host));
  }

  sql(statements: string) {
    return on(this.host, `docker exec -i ${this.projectName}-db-1 psql -qAt -v ON_ERROR_STOP=1 -U shop`, statements);
  }

  async order(count: number) {
    for (let made = 0; made < count; made++) await this.get("/order");
  }

  /** What the database itself says: its orders, a checksum of them, and its last migration. */
  async data() {
    const answer = await this.sql(
      "SELECT count(*), md5(string_agg(id || item, ',' ORDER BY id)), (TABLE alembic_version) FROM orders",
    );
    const [rows, checksum, schema] = answer.split("|");
    return { rows: Number(rows), checksum, schema: Number(schema) };
  }
}
