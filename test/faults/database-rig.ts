// The app with a database. Each version has one more migration, which the versions before it do not know.
import { DatabaseApp } from "../support/database-app";
import { on } from "../support/hosts";
import { secret } from "../support/project";
import { Rig } from "./rig";

const MIGRATIONS = `
for number in $(seq 2 $VERSION); do
  printf '%s\\n' 'from alembic import op' "revision, down_revision = '$number', '$((number - 1))'" 'def upgrade():' \\
    "    op.execute('ALTER TABLE orders ADD extra_$number integer')" >migrations/versions/\${number}_extra.py
done`;

const DOCKERFILE = `FROM database-app:1
ARG NUMBER
ENV VERSION=$NUMBER
USER root
RUN echo ${Buffer.from(MIGRATIONS).toString("base64")} | base64 -d | sh -e
USER nobody`;

export class DatabaseRig extends Rig {
  override readonly migrates = true;
  protected override readonly timeoutSeconds = 180;
  private readonly app = new DatabaseApp(this.host, this.name);

  private build(version: number) {
    const tag = `database-app:${this.name}-${version}`;
    return on(this.host, `docker build --quiet --tag ${tag} --build-arg NUMBER=${version} -`, DOCKERFILE);
  }

  protected async prepare() {
    await DatabaseApp.install(this.host, [1]);
    await this.build(1);
  }

  protected kinds(version: number) {
    const env = { ...this.app.env(version, secret), VERSION: `${this.name}-${version}` };
    const host = this.relay.spec("deploy");
    return { compose: { host, projectName: this.name, directory: `${this.base}/compose`, watchSeconds: 0.2, env } };
  }

  protected override files(version: number) {
    return this.app.files(`v${version}`);
  }

  protected override versionIn(_: string, { services }) {
    return services.web.image.replace(/.*-/, "");
  }

  override async beginCase() {
    await super.beginCase();
    await Promise.all([this.build(this.next), this.app.order(2)]);
    const data = await this.data();
    expect(data.rows).toBe(2 * (this.next - 1));
    return data;
  }

  /** The rows as the database has them, and as the app counts them. */
  async data() {
    const { rows, checksum } = await this.app.data();
    return { rows, checksum, counted: Number(await this.app.get("/orders")) };
  }

  protected async parts() {
    const script = `docker exec ${this.name}-worker-1 sh -c 'echo $VERSION' || echo down`;
    const served = await this.app.get().catch(() => "down");
    const database = await this.app.get("/orders").then(Number, () => NaN);
    return [["compose", ...served.split(" "), await on(this.host, script), ...(database >= 0 ? [] : ["no database"])]];
  }

  protected async strays() {
    const own = `${this.name}-(db|migrate|web|worker)-1`;
    return [await on(this.host, `docker ps --all --format '{{.Names}}' | grep -Evx '${own}' || :`)];
  }
}
