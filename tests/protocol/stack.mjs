// The suites of this folder take turns in one Envoy. Each also runs alone, under `node --test FILE`.
import { makeSecret, RSA_KEY } from '../support/keys.mjs';
import { sharedEnvoy } from '../support/shared-envoy.mjs';
import { useStack } from '../support/stack.mjs';

export { app, publicApp } from '../support/stack.mjs';

/** What `${env.X}` finds. */
export const ENV = {
  KEY: RSA_KEY.pem,
  PIPE_TOKEN: makeSecret(),
  SEALING_SECRET: makeSecret(),
  SECRET_WITH_NEWLINE: `${makeSecret()}\n`,
  REGION: 'eu-north',
  TRICKY: '${subject}',
};

export const SHARED_ENVOY = sharedEnvoy({ env: ENV });

export const useSharedStack = (options) => useStack(options, SHARED_ENVOY);
