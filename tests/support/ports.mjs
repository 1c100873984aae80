import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';

export const LOOPBACK = '127.0.0.1';

/**
 * A TCP port for another process to listen on, now or after a restart.
 *
 * It lies below the kernel's ephemeral range, so no outgoing connection takes it meanwhile. The UDP
 * port of the same number stays bound as a lock against test files that run in parallel.
 */
export async function freePort() {
  for (let attempt = 0; attempt < 100; attempt++) {
    const port = randomInt(20_000, 32_000);
    const lock = createSocket('udp4').unref();
    try {
      await once(lock.bind(port, LOOPBACK), 'listening');
      const probe = createServer().listen(port, LOOPBACK);
      await once(probe, 'listening');
      await once(probe.close(), 'close');
      return port;
    } catch (error) {
      lock.close();
      if (error.code !== 'EADDRINUSE') throw error;
    }
  }
  throw new Error('found no free port on loopback');
}
