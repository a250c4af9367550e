// Images for tests, on hosts with either image store.
import { BOTH_HOSTS, isNewest, on } from "./hosts";

export const CLASSIC = BOTH_HOSTS.find((host) => !isNewest(host));
export const CONTAINERD = BOTH_HOSTS.find(isNewest);

export const tagsOf = async (host: string, repository: string) =>
  (await on(host, `docker image ls --format '{{.Tag}}' ${repository}`)).split("\n").filter(Boolean).sort();

/** A script that makes an image with `word` in /word. It runs on any host, whichever platform it claims. */
export const imageWith = (reference: string, word: string, platform = "linux/amd64") => `
  id=$(docker create busybox:1.37); dir=$(mktemp -d)
  docker export $id >$dir/root.tar; echo ${word} >$dir/word; tar -rf $dir/root.tar -C $dir word
  docker import --platform ${platform} $dir/root.tar ${reference} >/dev/null; docker rm $id >/dev/null; rm -r $dir`;

/** A script that leaves such an image in the host's registry alone. */
export const pushedWith = (reference: string, word: string, platform?: string) => `
  ${imageWith(reference, word, platform)}
  docker push -q ${reference} >/dev/null; docker image rm ${reference} >/dev/null`;
