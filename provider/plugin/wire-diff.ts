import { formatPath } from "../common/json";
import type { Difference } from "../resources/resource";
import { messages } from "./sdk";

const { Kind } = messages.PropertyDiff;
const KINDS = {
  add: [Kind.ADD, Kind.ADD_REPLACE],
  update: [Kind.UPDATE, Kind.UPDATE_REPLACE],
  delete: [Kind.DELETE, Kind.DELETE_REPLACE],
} as const;

/** `needsRewrite` asks for an update even though no value differs. */
export function toDiffResponse(difference: Difference, needsRewrite: boolean): messages.DiffResponse {
  const { changes, replacedBy = [], deleteFirst = false } = difference;
  const { DiffChanges } = messages.DiffResponse;
  const response = new messages.DiffResponse();
  response.setChanges(changes.length > 0 || needsRewrite ? DiffChanges.DIFF_SOME : DiffChanges.DIFF_NONE);
  response.setDiffsList([...new Set(changes.map(({ path }) => String(path[0])))]);
  response.setReplacesList([...replacedBy]);
  response.setDeletebeforereplace(deleteFirst);
  response.setHasdetaileddiff(true);
  for (const { path, kind } of changes) {
    const property = new messages.PropertyDiff();
    property.setKind(KINDS[kind][replacedBy.includes(String(path[0])) ? 1 : 0]);
    response.getDetaileddiffMap().set(formatPath(path), property);
  }
  return response;
}
