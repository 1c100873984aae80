import { runFolder } from '../support/shared-envoy.mjs';

runFolder(import.meta.dirname);
