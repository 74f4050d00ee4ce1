// Runs compose services in Linux namespaces. All of them lie inside one private set of user, network, mount and process
// namespaces, with no route out. So it needs no privilege, and nothing is left once the first process is killed.
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { run, start, tempDir } from '../../harness.js';

/** What the base image would hold. */
const SYSTEM = ['/usr', '/bin', '/lib', '/lib64', '/etc', '/dev', '/proc'].filter(existsSync);
export const BASE_PATH = '/node:/usr/bin:/bin';

const TOOLS = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin` };
const quote = (word) => `'${word.replaceAll("'", "'\\''")}'`;

export async function startNetwork(image) {
  const setUp =
    'mount -t tmpfs run /run && ip link add name bridge0 up type bridge && echo ready && exec sleep infinity';
  const flags = ['--user', '--map-root-user', '--net', '--mount', '--pid', '--mount-proc', '--kill-child'];
  // Made first, so that it is removed after the processes that write to it have ended.
  const scratch = tempDir();
  const world = start('unshare', [...flags, 'sh', '-c', setUp], { env: TOOLS });
  await world.waitFor(/^ready$/m);
  const ns = `/proc/${world.pid}/ns`;
  const enter = [`--user=${ns}/user`, `--net=${ns}/net`, `--mount=${ns}/mnt`, `--pid=${ns}/pid_for_children`];
  const inside = (...command) => [...enter, '--preserve-credentials', ...command];
  const shell = async (script) => {
    const { code, stdout, stderr } = await run('nsenter', inside('sh', '-ec', script), { env: TOOLS });
    if (code !== 0) throw new Error(`${script}\nended with ${code}: ${stderr}`);
    return stdout;
  };
  const folder = (...names) => {
    mkdirSync(join(scratch, ...names), { recursive: true });
    return join(scratch, ...names);
  };
  const hosts = ['127.0.0.1 localhost'];

  async function create(serviceName, service) {
    const name = `${serviceName}${hosts.length}`;
    const address = `10.77.0.${hosts.length}`;
    hosts.push(`${address} ${serviceName} ${name}`);
    const hostsFile = join(folder(name), 'hosts');
    writeFileSync(hostsFile, `${hosts.join('\n')}\n`);
    await shell(`ip netns add ${name}
      ip link add name ${name} up master bridge0 type veth peer name eth0 netns ${name}
      ip -n ${name} address add ${address}/24 dev eth0
      ip -n ${name} link set eth0 up
      ip -n ${name} link set lo up`);
    const mounts = [
      ...SYSTEM.map((path) => [path, path]),
      [dirname(process.execPath), '/node'],
      ...[...(service.volumes ?? []), ...(service.tmpfs ?? [])]
        .map(parseMount)
        .map(({ source, target }) => [source ? folder('volumes', source) : folder(name, target), target]),
    ];
    for (const [, target] of mounts) mkdirSync(join(image.root, target), { recursive: true });
    const command = (words) => {
      const script = containerScript(image, service, [...mounts, [hostsFile, '/etc/hosts']], words);
      return inside('ip', 'netns', 'exec', name, 'sh', '-ec', script);
    };
    const drop = (hook) => `chain ${hook} { type filter hook ${hook} priority 0; ${hook[0]}ifname eth0 drop; };`;
    return {
      address,
      start: () =>
        start('nsenter', command([...(service.entrypoint ?? image.entrypoint), ...service.command]), { env: TOOLS }),
      exec: (...words) => run('nsenter', command(words), { env: TOOLS }),
      cut: () => shell(`ip netns exec ${name} nft 'table inet cut { ${drop('input')} ${drop('output')} }'`),
      heal: () => shell(`ip netns exec ${name} nft delete table inet cut`),
    };
  }
  return { create, volume: (name) => folder('volumes', name) };
}

/** Compose 1 prints `source:target:mode`, and later releases print an object. */
function parseMount(mount) {
  if (typeof mount !== 'string') return mount;
  const [first, second] = mount.split(':');
  return first.startsWith('/') ? { target: first } : { source: first, target: second };
}

/** Runs `words` as the image's user, with the image as its root and with only the service's environment. */
function containerScript({ root, env, user, workdir }, service, mounts, words) {
  const [uid, gid] = user.split(':');
  const variables = Object.entries({ ...env, ...service.environment }).map(([name, value]) => `${name}=${value}`);
  const become = ['unshare', `--map-user=${uid}`, `--map-group=${gid}`, `--root=${root}`, `--wd=${workdir}`];
  return [
    `mount --bind ${quote(root)} ${quote(root)}`,
    ...mounts.map(([source, target]) => `mount --rbind ${quote(source)} ${quote(join(root, target))}`),
    ...(service.read_only ? [`mount -o remount,bind,ro ${quote(root)}`] : []),
    `exec ${[...become, '/usr/bin/env', '-i', ...variables, ...words].map(quote).join(' ')}`,
  ].join('\n');
}
