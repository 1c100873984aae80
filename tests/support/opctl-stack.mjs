// One shared Envoy, with the variables that opctl's tests give opctl too.
import { RSA_KEY } from './keys.mjs';
import { sharedEnvoy } from './shared-envoy.mjs';

const SECRET = 'a secret of the job';

export const ENV = { KEY: RSA_KEY.pem, SECRET, SECRET_LINE: `${SECRET}\r\n` };

export const SHARED_ENVOY = sharedEnvoy({ env: ENV });
