// A provider that has the settings of some of the manual's examples.
import YAML from 'yaml';

import { makeSecret } from '../support/keys.mjs';
import { checkPassword } from '../support/pipes.mjs';
import { sharedEnvoy } from '../support/shared-envoy.mjs';
import { useStack } from '../support/stack.mjs';

const envoy = sharedEnvoy();

/** The value of every variable that an example reads. */
export const SECRET = makeSecret();

/** As `useStack`, with the `rps` and `guards` of the YAML `texts`. Its users are in the group `admins`. */
export function useExamples(texts, { rps = [] } = {}) {
  const examples = texts.map((text) => YAML.parse(text.replace(/\$\{env\.\w+\}/g, SECRET)));
  const all = (name) => examples.flatMap((example) => example[name] ?? []);
  const pipes = { passwords: (call) => ({ ...checkPassword(call), groups: ['admins'] }), roles: () => ({}) };
  return useStack({ pipes, config: { rps: [...all('rps'), ...rps], guards: all('guards') } }, envoy);
}
