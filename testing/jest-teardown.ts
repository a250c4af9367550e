// For jest's `globalTeardown`.
import { stopShared } from "./jest-shared";

export = stopShared;
