import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { assertErrorPage, codeOf } from '../support/expect.mjs';
import { useSharedStack } from '../support/fleet.mjs';
import { assertBurstIsBounded, assertThrottled, attempt, guessInParallel, stranger, wrong } from '../support/guessing.mjs';
import { repeat, tally, together } from '../support/load.mjs';
import { checkPassword, hang, PASSWORD, refuse, reply } from '../support/pipes.mjs';
import { freePort } from '../support/ports.mjs';
import { app } from '../support/stack.mjs';
import { until } from '../support/wait.mjs';

const rps = [app('wiki')];
const few = { attempts: 3, period: '1h' };
const plenty = { attempts: 1000, period: '1h' };
const byAddress = { rps, throttle: { user: plenty, address: few } };
const carelessPort = await freePort();

const { ops, pipes } = await useSharedStack({
  manager: { use_remote_address: true },
  listeners: [{ port: carelessPort, manager: { use_remote_address: false } }],
  pipes: {
    passwords: (input) => (input.username.startsWith('nobody') ? refuse('no such user') : checkPassword(input)),
  },
  issuers: {
    name: { rps, throttle: { user: few, address: plenty } },
    address: byAddress,
    oneProxy: { ...byAddress, trusted_proxy_hops: 1 },
    twoProxies: { ...byAddress, trusted_proxy_hops: 2 },
    brief: { rps, throttle: { user: { attempts: 2, period: '4s' } } },
    defaults: { rps },
  },
});

/** `op` as seen from another address of the loopback network. */
const from = (op, host) => op.via({ localAddress: `127.0.1.${host}` });
const forwarding = (op, addresses) => op.via({ headers: { 'x-forwarded-for': addresses } });

/** Uses up the three attempts of `username`, or with none given, those of the address. */
const exhaust = (op, username, browser) =>
  repeat(3, async () => assert.equal((await attempt(op, username ?? stranger(), wrong(), browser)).status, 200));

describe('by user name', () => {
  const op = ops.name;

  test('past the limit even the right password is refused, from any address, and the pipe is not asked', async () => {
    await exhaust(op, 'alice');
    const calls = await pipes.during(async () => assertThrottled(await attempt(from(op, 1), 'alice', PASSWORD)));
    assert.deepEqual(calls, []);
    codeOf(await attempt(op, 'bob', PASSWORD));
  });

  test('case and spacing earn no more guesses', async () => {
    for (const name of ['Carol', ' carol ', 'CA ROL']) await attempt(op, name, wrong());
    assertThrottled(await attempt(op, 'carol', wrong()));
  });

  test('of 40 guesses at once, across workers, only the limit reaches the pipe', async () => {
    assert.deepEqual(tally(await guessInParallel(op, pipes, Array(40).fill('dave'))), { 200: 3, 429: 37 });
  });

  test('an account that does not exist looks the same at every attempt', async () => {
    const look = async (name) => {
      const page = await attempt(op, name, wrong());
      return [page.status, page.words, Object.keys(page.headers).sort(), page.text.length];
    };
    await repeat(5, async () => assert.deepEqual(await look('nobody'), await look('eugene')));
  });

  test('right passwords, and the pipe’s outages, cost nothing', async () => {
    await repeat(5, async () => codeOf(await attempt(op, 'frank', PASSWORD)));
    await pipes.answering('passwords', reply(500), () =>
      repeat(5, async () => assert.equal((await attempt(op, 'frank', wrong())).status, 503)),
    );
    await exhaust(op, 'frank');
  });

  test('the owner signing in gives a guesser nothing back', async () => {
    await repeat(2, () => attempt(op, 'grace', wrong()));
    codeOf(await attempt(op, 'grace', PASSWORD));
    assert.equal((await attempt(op, 'grace', wrong())).status, 200);
    assertThrottled(await attempt(op, 'grace', wrong()));
  });

  test('attempts come back by themselves, and knocking meanwhile does not put that off', async () => {
    await until('a refusal', async () => (await attempt(ops.brief, 'alice', wrong())).status === 429);
    codeOf(
      await until('another attempt', () =>
        attempt(ops.brief, 'alice', PASSWORD).then((page) => page.status !== 429 && page),
      ),
    );
  });

  test('by default a name has ten attempts, and a page five', async () => {
    await repeat(2, async () => {
      let page = await ops.defaults.rp('wiki').start();
      await repeat(5, async () => (page = await page.signIn('alice', wrong())));
      assertErrorPage(page, 403, 'access_denied');
    });
    const page = await attempt(ops.defaults, 'alice', wrong());
    assertThrottled(page);
    assert.ok(Number(page.headers['retry-after']) <= 60);
  });
});

describe('a browser where the user has signed in', () => {
  async function knownBrowser(op, username) {
    const browser = op.browser();
    codeOf(await attempt(op, username, PASSWORD, browser));
    return browser;
  }

  test('gets in while others have used up the name’s attempts', async () => {
    const browser = await knownBrowser(ops.name, 'heidi');
    await exhaust(ops.name, 'heidi');
    codeOf(await attempt(ops.name, 'heidi', PASSWORD, browser));
  });

  test('gets in while others have used up the address’s attempts', async () => {
    const op = from(ops.address, 2);
    const browser = await knownBrowser(op, 'heidi');
    await exhaust(op);
    codeOf(await attempt(op, 'heidi', PASSWORD, browser));
  });

  test('has a limit of its own', async () => {
    const browser = await knownBrowser(ops.name, 'ivan');
    await exhaust(ops.name, 'ivan', browser);
    assertThrottled(await attempt(ops.name, 'ivan', PASSWORD, browser));
    codeOf(await attempt(ops.name, 'ivan', PASSWORD));
  });

  test('shares that limit with the name’s other known browsers, however the name is spelt', async () => {
    const names = ['karl', 'karl', 'karl', 'Karl', 'KARL', 'kArl'];
    const browsers = await Promise.all(names.map((name) => knownBrowser(ops.defaults, name)));
    const checked = await pipes.during(() => repeat(30, (n) => attempt(ops.defaults, names[n % 6], wrong(), browsers[n % 6])));
    assert.equal(checked.length, 10);
  });

  test('shares a limit with the other known browsers at its address', async () => {
    const op = from(ops.address, 12);
    const names = Array.from({ length: 6 }, stranger);
    const browsers = [];
    for (const name of names) browsers.push(await knownBrowser(op, name));
    const checked = await pipes.during(() => repeat(12, (n) => attempt(op, names[n % 6], wrong(), browsers[n % 6])));
    assert.equal(checked.length, op.config.throttle.address.attempts);
  });

  test('is a stranger for every other name', async () => {
    const browser = await knownBrowser(ops.name, 'mallory');
    await exhaust(ops.name, 'judy');
    assertThrottled(await attempt(ops.name, 'judy', PASSWORD, browser));
  });
});

describe('by address', () => {
  test('guesses at many names count together, and other addresses go on', async () => {
    await exhaust(from(ops.address, 3));
    assertThrottled(await attempt(from(ops.address, 3), stranger(), PASSWORD));
    codeOf(await attempt(from(ops.address, 4), stranger(), PASSWORD));
  });

  test('right passwords cost nothing, and by default a whole office can sign in at once', async () => {
    await repeat(10, async () => codeOf(await attempt(from(ops.address, 5), stranger(), PASSWORD)));
    (await together(50, () => attempt(from(ops.defaults, 5), stranger(), PASSWORD))).forEach(codeOf);
  });

  test('a burst gets one allowance a worker at most, and is paid for in full', () =>
    assertBurstIsBounded(from(ops.address, 6), pipes, { guesses: 30, workers: 2 }));

  test('hanging up on a guess and sending it again does not make it free', async () => {
    const op = from(ops.address, 7);
    await repeat(3, async () => {
      const [form, guess] = [await op.rp('wiki').start(), { username: stranger(), password: wrong() }];
      const controller = new AbortController();
      await pipes.answering('passwords', hang, async () => {
        const aborted = assert.rejects(form.submit(guess, { signal: controller.signal }));
        await until('the pipe’s call', () => pipes.lastCall('passwords')?.input.username === guess.username);
        controller.abort();
        await aborted;
      });
      await form.submit(guess);
    });
    assertThrottled(await attempt(op, stranger(), wrong()));
  });

  test('x-forwarded-for changes nothing by default', async () => {
    const op = from(ops.address, 8);
    await exhaust(forwarding(op, '192.0.2.1'));
    assertThrottled(await attempt(forwarding(op, '192.0.2.2'), stranger(), wrong()));
  });

  test('behind a trusted proxy each client counts alone, whatever it claims itself', async () => {
    await exhaust(forwarding(ops.oneProxy, '192.0.2.1'));
    assertThrottled(await attempt(forwarding(ops.oneProxy, '198.51.100.9, 192.0.2.1'), stranger(), wrong()));
    codeOf(await attempt(forwarding(ops.oneProxy, '192.0.2.2'), stranger(), PASSWORD));
  });

  test('an IPv6 /64 is one address', async () => {
    await exhaust(forwarding(ops.oneProxy, '2001:db8:0:1::1'));
    assertThrottled(await attempt(forwarding(ops.oneProxy, '2001:db8:0:1:ffff::2'), stranger(), wrong()));
    codeOf(await attempt(forwarding(ops.oneProxy, '2001:db8:0:2::1'), stranger(), PASSWORD));
  });
});

describe('trusted_proxy_hops picks the remoteAddress that pipes get', () => {
  const PEER = '127.0.1.9';
  const CASES = [
    ['address', '192.0.2.10', PEER],
    ['oneProxy', '198.51.100.1, 192.0.2.10', '192.0.2.10'],
    ['oneProxy', '192.0.2.10:50123', '192.0.2.10'],
    ['oneProxy', '[2001:db8::7]:50123', '2001:db8::7'],
    ['oneProxy', '::ffff:192.0.2.10', '192.0.2.10'],
    ['oneProxy', '192.0.2.10, unknown', PEER],
    ['oneProxy', undefined, PEER],
    ['twoProxies', '203.0.113.5, 198.51.100.1, 192.0.2.10', '198.51.100.1'],
    ['twoProxies', '192.0.2.10', PEER],
  ];

  async function addressSeen(op, header) {
    codeOf(await attempt(forwarding(from(op, 9), header), stranger(), PASSWORD));
    return pipes.lastCall('passwords').input.remoteAddress;
  }

  for (const [name, header, expected] of CASES) {
    test(`${ops[name].config.trusted_proxy_hops ?? 0} with ${header ?? 'no header'}: ${expected}`, async () =>
      assert.equal(await addressSeen(ops[name], header), expected));
  }

  test('the count is the same without use_remote_address', async () => {
    const op = ops.twoProxies.via({ port: carelessPort });
    assert.equal(await addressSeen(op, '203.0.113.5, 198.51.100.1, 192.0.2.10'), '198.51.100.1');
  });
});
