// Real etcd for tests: one member or several, on free loopback ports, in a temporary folder.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import http from 'node:http';
import https from 'node:https';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';

import { freePort } from './ports.mjs';

const START_DEADLINE_MS = 60_000;
const encode = (bytes) => Buffer.from(bytes).toString('base64');
const decode = (text = '') => Buffer.from(text, 'base64');

/** The etcd range that holds every key starting with an ASCII `prefix`. */
function under(prefix) {
  if (prefix === '') return { key: encode('\0'), range_end: encode('\0') };
  const end = Buffer.from(prefix);
  end[end.length - 1] += 1;
  return { key: encode(prefix), range_end: encode(end) };
}

class Member {
  #process;
  #log = '';

  constructor(port, flags) {
    this.port = port;
    this.flags = flags;
  }

  get running() {
    return this.#process?.exitCode === null && this.#process.signalCode === null;
  }

  get log() {
    return this.#log;
  }

  async start() {
    const child = spawn('etcd', this.flags, { stdio: ['ignore', 'ignore', 'pipe'] });
    const kill = () => child.kill('SIGKILL');
    process.once('exit', kill);
    child.once('exit', () => process.off('exit', kill));
    child.stderr.on('data', (chunk) => (this.#log = (this.#log + chunk).slice(-4096)));
    this.#process = child;
    await once(child, 'spawn');
  }

  /** As a crash would: no hand-over of leadership, and no goodbye to clients. */
  async kill() {
    if (!this.running) return;
    this.#process.kill('SIGKILL');
    await once(this.#process, 'exit');
  }
}

class Etcd {
  #folder;
  #tls;
  #token;

  constructor(folder, members, tls) {
    this.#folder = folder;
    this.members = members;
    this.#tls = tls;
  }

  get ports() {
    return this.members.map((member) => member.port);
  }

  get #running() {
    return this.members.filter((member) => member.running);
  }

  /** An Envoy cluster of all members; `extra` is laid over it, such as a `transport_socket`. */
  cluster(name = 'etcd', extra = {}) {
    const lb_endpoints = this.ports.map((port_value) => ({
      endpoint: { address: { socket_address: { address: '127.0.0.1', port_value } } },
    }));
    const load_assignment = { cluster_name: name, endpoints: [{ lb_endpoints }] };
    return { name, type: 'STATIC', connect_timeout: '1s', load_assignment, ...extra };
  }

  /** Calls `/v3/<method>` of the JSON API, as root once authentication is on. */
  async call(method, body = {}, member = this.#running[0]) {
    const request = (this.#tls ? https : http).request({
      host: '127.0.0.1',
      port: member.port,
      method: 'POST',
      path: `/v3/${method}`,
      headers: this.#token ? { authorization: this.#token } : {},
      agent: false,
      signal: AbortSignal.timeout(10_000),
      ...(this.#tls && { ca: this.#tls.ca, ...this.#tls.client }),
    });
    const [response] = await once(request.end(JSON.stringify(body)), 'response');
    const reply = await json(response);
    if (response.statusCode !== 200) throw new Error(`etcd ${method}: ${JSON.stringify(reply)}`);
    return reply;
  }

  /** Every record under `prefix`, as `{key: string, value: Buffer, lease: string}`. */
  async records(prefix = '') {
    const { kvs = [] } = await this.call('kv/range', under(prefix));
    return kvs.map(({ key, value, lease }) => ({
      key: decode(key).toString('latin1'),
      value: decode(value),
      lease,
    }));
  }

  /** Turns user authentication on, with a user who may read and write under `prefix` only. */
  async enableAuthentication({ username, password, prefix }) {
    const root = { name: 'root', password: crypto.randomUUID() };
    for (const user of [root, { name: username, password }]) {
      await this.call('auth/user/add', user);
      await this.call('auth/role/add', { name: user.name });
      await this.call('auth/user/grant', { user: user.name, role: user.name });
    }
    const perm = { permType: 'READWRITE', ...under(prefix) };
    await this.call('auth/role/grant', { name: username, perm });
    await this.call('auth/enable');
    this.root = root;
    await this.#authenticate();
  }

  async #authenticate() {
    this.#token = undefined;
    this.#token = (await this.call('auth/authenticate', this.root)).token;
  }

  /** The member that leads, once every running member serves reads. */
  async leader() {
    const deadline = Date.now() + START_DEADLINE_MS;
    for (;;) {
      try {
        return await this.#askForLeader();
      } catch (cause) {
        const logs = this.members.map((member) => member.log).join('\n');
        if (Date.now() > deadline) throw new Error(`etcd has no leader:\n${logs}`, { cause });
        await sleep(50);
      }
    }
  }

  async #askForLeader() {
    if (this.root) await this.#authenticate();
    let leader;
    for (const member of this.#running) {
      await this.call('kv/range', { key: encode('ready') }, member);
      const status = await this.call('maintenance/status', {}, member);
      if (status.leader === status.header.member_id) leader = member;
    }
    if (!leader) throw new Error('no running member leads');
    return leader;
  }

  /** Starts the members that are not running, with the data that they had. */
  async start() {
    await Promise.all(this.members.filter((member) => !member.running).map((member) => member.start()));
    await this.leader();
  }

  /** Kills every member and keeps the data. */
  async kill() {
    await Promise.all(this.members.map((member) => member.kill()));
  }

  /** Kills every member and deletes the data. */
  async stop() {
    await this.kill();
    await rm(this.#folder, { recursive: true, force: true });
  }
}

async function tlsFlags(folder, { ca, server }) {
  const files = { 'trusted-ca-file': ca, 'cert-file': server.cert, 'key-file': server.key };
  const flags = ['--client-cert-auth'];
  for (const [flag, pem] of Object.entries(files)) {
    await writeFile(path.join(folder, flag), pem, { mode: 0o600 });
    flags.push(`--${flag}=${path.join(folder, flag)}`);
  }
  return flags;
}

/**
 * Starts `members` of etcd and waits for a leader. `flags` go to each.
 *
 * With `tls: {ca, server: {cert, key}, client: {cert, key}}` in PEM, clients need a certificate.
 * The server's must name 127.0.0.1 and allow client use too: the JSON gateway dials etcd with it.
 */
export async function startEtcd({ members = 1, tls, flags = [] } = {}) {
  const folder = await mkdtemp(path.join(tmpdir(), 'oidc-etcd-'));
  const ports = await Promise.all(Array.from({ length: 2 * members }, freePort));
  const peers = ports.splice(members).map((port) => `http://127.0.0.1:${port}`);
  const shared = [
    `--initial-cluster=${peers.map((peer, index) => `m${index}=${peer}`)}`,
    `--initial-cluster-token=${path.basename(folder)}`,
    '--bcrypt-cost=4',
    ...(tls ? await tlsFlags(folder, tls) : []),
    ...flags,
  ];
  const member = (port, index) => {
    const url = `${tls ? 'https' : 'http'}://127.0.0.1:${port}`;
    return new Member(port, [
      `--name=m${index}`,
      `--data-dir=${path.join(folder, `m${index}`)}`,
      `--listen-client-urls=${url}`,
      `--advertise-client-urls=${url}`,
      `--listen-peer-urls=${peers[index]}`,
      `--initial-advertise-peer-urls=${peers[index]}`,
      ...shared,
    ]);
  };
  const etcd = new Etcd(folder, ports.map(member), tls);
  try {
    await etcd.start();
  } catch (error) {
    await etcd.stop();
    throw error;
  }
  return etcd;
}
