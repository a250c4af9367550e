// What the real tools say, on both kinds of host and in another language.
import { remedyFor, saysDiskIsFull } from "../../provider/host/remedies";
import { compose } from "../../provider/compose/cli";
import { sh } from "../../provider/host/script";
import { probeCommand } from "../../provider/release/probes";
import { BOTH_HOSTS, on } from "../support/hosts";
import { uniqueName } from "../support/units";
import { hostWith } from "../support/wrapped-host";

const options = { signal: new AbortController().signal };

test("on a German host Berth's own commands answer in English, and a user's in German", async () => {
  const folder = `/tmp/${uniqueName()}`;
  await on("host1", `mkdir ${folder}; cp -r /usr/lib/locale/C.utf8 ${folder}/de_DE.utf8`);
  const host = hostWith("host1", `env LOCPATH=${folder} LC_ALL=de_DE.UTF-8 sh`);
  expect(await probeCommand(`mkdir ${folder}`, host, options.signal)).toContain("existiert");
  await expect(host.run("try", sh`mkdir ${folder}`, options)).rejects.toThrow("File exists");
  const full = await host.run("try", sh`rm -r ${folder}; echo x | cat >/dev/full`, options).catch(String);
  expect(saysDiskIsFull(full)).toBe(true);
});

test.each(BOTH_HOSTS)("a Docker that is stopped, or closed to the user, gets its remedy on %s", async (name) => {
  const stopped = hostWith(`deploy@${name}`, `env DOCKER_HOST=unix:///tmp/${uniqueName()}/docker.sock sh`);
  const closed = hostWith(`guest@${name}`, "sh");
  for (const script of [sh`docker ps`, sh`docker system dial-stdio`, compose(["ls"])]) {
    await Promise.all([
      expect(stopped.run("try", script, options)).rejects.toThrow("Start Docker there"),
      expect(closed.run("try", script, options)).rejects.toThrow("Add the user to the group docker"),
    ]);
  }
});

// Words from the source of tools that no test host has.
test.each([
  ["failed to connect to the docker API at unix:///run/docker.sock; check if the path is correct", "Start Docker"],
  ["permission denied while trying to connect to the docker API at unix:///run/docker.sock", "group docker"],
  ["failed to bind host port 0.0.0.0:80/tcp: address already in use", "has that port"],
  ["mkdir: can't create directory 'a': Quota exceeded", "Free some space"],
  ["open /srv/a: permission denied, in docker-compose.yml", "Give the user access"],
])("%s", (said, remedy) => expect(remedyFor(said)).toContain(remedy));
