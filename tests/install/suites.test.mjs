import { runSuites } from '../support/shared-envoy.mjs';

runSuites(import.meta.dirname);
