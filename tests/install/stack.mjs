// The suites of this folder take turns in one Envoy. Each also runs alone, under `node --test FILE`.
import { RSA_KEY } from '../support/keys.mjs';
import { sharedEnvoy } from '../support/shared-envoy.mjs';

const SECRET = 'a secret of the job';

export const ENV = { KEY: RSA_KEY.pem, SECRET, SECRET_LINE: `${SECRET}\r\n` };

export const SHARED_ENVOY = sharedEnvoy({ env: ENV });
