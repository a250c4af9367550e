// Against local servers, written from the docs of GitHub's issue comments and GitLab's notes.
import { join } from "node:path";
import { comment } from "../../cli/plan/comment";
import { forgeOf } from "../../cli/plan/forges";
import { tempFolder } from "../support/folder";
import { startServer } from "../support/servers";

const MARKER = "<!-- berth-plan 1 -->";

const FORGES = {
  GitHub: {
    list: "/repos/shop/app/issues/7/comments",
    one: /^PATCH \/repos\/shop\/app\/issues\/comments\/(\d+)$/,
    isAuthorised: (headers) => headers.authorization === "Bearer token" && headers["user-agent"],
    user: [403, { message: "Resource not accessible by integration" }],
    by: (isOwn) => ({ user: isOwn ? { id: 1, type: "Bot" } : { id: 2, type: "User" } }),
    next: (page) => ({ Link: `<http://127.0.0.1:9/?page=${page}>; rel="next"` }),
    limited: () => [
      403,
      { message: "API rate limit exceeded" },
      { "x-ratelimit-remaining": "0", "x-ratelimit-reset": `${Math.floor(Date.now() / 1000)}` },
    ],
    env: (url) => ({
      GITHUB_API_URL: url,
      GITHUB_REPOSITORY: "shop/app",
      GITHUB_TOKEN: "token",
      GITHUB_EVENT_PATH: join(tempFolder({ event: { pull_request: { number: 7 } } }), "event"),
    }),
  },
  GitLab: {
    list: "/projects/5/merge_requests/7/notes",
    one: /^PUT \/projects\/5\/merge_requests\/7\/notes\/(\d+)$/,
    isAuthorised: (headers) => headers["private-token"] === "token",
    user: [200, { id: 1 }],
    by: (isOwn) => ({ author: { id: isOwn ? 1 : 2 }, system: false }),
    next: (page) => ({ "X-Next-Page": `${page}` }),
    limited: () => [429, "Retry later", { "Retry-After": "1" }],
    env: (url) => ({
      CI_API_V4_URL: url,
      CI_PROJECT_ID: "6",
      CI_MERGE_REQUEST_PROJECT_ID: "5",
      CI_MERGE_REQUEST_IID: "7",
      GITLAB_TOKEN: "token",
    }),
  },
};

describe.each(Object.entries(FORGES))("%s", (_, api) => {
  /** `fault` may answer a write in the server's place, before or after it takes effect. */
  async function start(fault?) {
    const comments = Array.from({ length: 250 }, (_, id) => ({
      id,
      body: id === 3 ? `${MARKER} quoted` : "hello",
      ...api.by(false),
    }));
    const answer = ({ method, url, headers }, body) => {
      const { pathname, searchParams } = new URL(url, "http://127.0.0.1");
      const [page, size] = [
        Number(searchParams.get("page") ?? 1),
        Math.min(Number(searchParams.get("per_page") ?? 20), 100),
      ];
      const id = api.one.exec(`${method} ${pathname}`)?.[1];
      if (!api.isAuthorised(headers)) return [401, { message: "Bad credentials" }];
      if (pathname === "/user") return api.user;
      if (id === undefined && pathname !== api.list) return [404, { message: "Not Found" }];
      if (method === "GET")
        return [
          200,
          comments.slice((page - 1) * size, page * size),
          page * size < comments.length ? api.next(page + 1) : {},
        ];
      const write = () => [
        200,
        (comments[id ?? comments.length] = { id: Number(id ?? comments.length), ...JSON.parse(body), ...api.by(true) }),
      ];
      return fault?.(write) ?? write();
    };
    const { url } = await startServer(async (request, response) => {
      const [status, body, headers] = answer(request, Buffer.concat(await request.toArray()));
      response.writeHead(status, headers).end(JSON.stringify(body));
    });
    const said = [];
    const report = {
      status: (text) => said.push(text),
      info: (text) => said.push(text),
      warn: (text) => said.push(`warning: ${text}`),
    };
    const post = (text, env = {}) =>
      comment(forgeOf({ ...api.env(url), ...env }, undefined), MARKER, `${MARKER} ${text}`, report);
    return { post, said, own: () => comments.slice(250).map(({ body }) => body), comments };
  }

  test("one comment is made and then updated, found on a later page, and never one of someone else's", async () => {
    const { post, said, own, comments } = await start();
    for (const text of ["first", "second ✓", "second ✓"]) await post(text);
    expect([own(), comments[3].body]).toEqual([[`${MARKER} second ✓`], `${MARKER} quoted`]);
    expect(said).toEqual(["Posted the plan.", "Updated the comment.", "The comment has this plan already."]);
  });

  test("a rate limit is waited for, and a lost answer makes no second comment", async () => {
    const faults = [api.limited, (write) => write() && [502, "Bad Gateway"]];
    const { post, own } = await start((write) => faults.shift()?.(write));
    await post("plan");
    expect([own(), faults]).toEqual([[`${MARKER} plan`], []]);
  });

  test("a fork's token gives a warning; a wrong one, or a long limit, is an error", async () => {
    const { post, said, own } = await start(() => [403, { message: "Resource not accessible by integration" }]);
    await post("plan");
    await post("plan", { GITHUB_TOKEN: "", GITLAB_TOKEN: "" });
    expect([own(), said]).toEqual([
      [],
      [expect.stringMatching(/^warning: .*403.*fork/), expect.stringMatching(/^warning: .*is not set/)],
    ]);
    await expect(post("plan", { GITHUB_TOKEN: "wrong", GITLAB_TOKEN: "wrong" })).rejects.toThrow(
      /401 \(Bad credentials\). Check GIT\w+_TOKEN/,
    );
    const limited = await start(() => [429, {}, { "Retry-After": "3000" }]);
    await expect(limited.post("plan")).rejects.toThrow("Run the job again in 3000 s");
  });
});
