// What users type. Each parser is compared with a model that is written from the docs in another way.
import { ok } from 'node:assert';
import { isIPv6 } from 'node:net';
import { availableParallelism } from 'node:os';
import { isAbsolute } from 'node:path';
import { Config, type ConfigKey, parseDuration, parseMasterUrl, parseSize, SETTINGS } from '@millrace/common';
import { absoluteLocation, openStore } from '@millrace/storage';
import { parseProperties } from '../../../packages/cli/src/properties.js';
import { mutateText } from '../mutate.js';
import type { Random } from '../random.js';
import { attempt, REFUSED, same, type Target } from '../target.js';

const NUMERALS = [...'0123456789', '0', '000', '.', '.', '9007199254740991', '100000'];
const ODDITIES = [...' \t-+,_e٣ｓ\0', '0x', 'NaN', 'Infinity'];
const TIME_UNITS = { '': 1n, ms: 1n, s: 1000n, m: 60_000n, min: 60_000n, h: 3_600_000n, d: 86_400_000n };
const SIZE_UNITS = Object.fromEntries([
  ['b', 1n],
  ...[...'kmgt'].flatMap((unit, at) => ['', 'b', 'ib'].map((ending) => [unit + ending, 1024n ** BigInt(at + 1)])),
]);

function anyQuantity(random: Random, units: Record<string, bigint>): string {
  const text = `${random.below(10)}${random.text(NUMERALS, 4)}${random.pick(['', ' '])}${random.pick(Object.keys(units))}`;
  return random.oneIn(2) ? text : mutateText(random, text.toUpperCase(), [...NUMERALS, ...ODDITIES]);
}

/** The quantity exactly, in billionths. */
function billionths(text: string, units: Record<string, bigint>): bigint | undefined {
  const lower = text.trim().toLowerCase();
  const cut = [...lower, ' '].findIndex((character) => !'0123456789.'.includes(character));
  const [whole = '', fraction = '0', ...more] = lower.slice(0, cut).split('.');
  const unit = Object.entries(units).find(([name]) => [name, ` ${name}`].includes(lower.slice(cut)))?.[1];
  const isNumber = whole !== '' && whole.length <= 16 && fraction !== '' && fraction.length <= 9 && more.length === 0;
  return isNumber && unit ? BigInt(whole + fraction.padEnd(9, '0')) * unit : undefined;
}

const BILLION = 10n ** 9n;
const safe = (value: bigint) => (value <= Number.MAX_SAFE_INTEGER ? Number(value) : REFUSED);

/** A target for a function of one string. */
const against =
  (make: (random: Random) => string, name: string, parse: (text: string) => unknown, model: typeof parse): Target =>
  async () =>
  (random) => {
    const input = make(random);
    return { input, check: async () => same(await attempt(name, () => parse(input)), model(input)) };
  };

export const durations = against(
  (random) => anyQuantity(random, TIME_UNITS),
  '--wait',
  (text) => parseDuration(text, '--wait'),
  (text) => {
    const exact = billionths(text, TIME_UNITS);
    return exact !== undefined && exact % BILLION === 0n ? safe(exact / BILLION) : REFUSED;
  },
);

export const sizes = against(
  (random) => anyQuantity(random, SIZE_UNITS),
  '--memory',
  (text) => parseSize(text, '--memory'),
  (text) => {
    const exact = text.trim() === '0' ? 0n : billionths(text, SIZE_UNITS);
    return exact === undefined ? REFUSED : safe((exact + BILLION / 2n) / BILLION);
  },
);

const VALUES = ['0', '1', '30d', '0.5', 'true', '64k', '4g', 'warn', 'a=10:50,b=5:100', '65536', 'host:1'];

export const settings: Target = async () => (random) => {
  const known = random.pick(Object.keys(SETTINGS)) as ConfigKey;
  const key = random.oneIn(4) ? mutateText(random, known, ['spark.', '.', '__proto__']) : known;
  const sound = random.pick([...VALUES, SETTINGS[known].fallback ?? '']);
  const value = random.oneIn(2) ? sound : mutateText(random, sound, [...VALUES, ...ODDITIES]);
  const given = random.text(['spark.'], 2) + key;
  async function check() {
    const config = await attempt(key === known ? key : '', () => new Config({ [given]: value }));
    if (config === REFUSED) return config;
    // Executors make their settings from the driver's entries.
    same(new Config(config.entries).entries, config.entries);
    const read = config.get(known);
    if (typeof read !== 'number') return read;
    ok(read >= 0 && read <= Number.MAX_SAFE_INTEGER, `${known} is ${read}.`);
    return read;
  }
  return { input: `${given}=${value}`, check };
};

const PROPERTY_WORDS = [
  ...'=: \t#!\\\n\n\ré',
  '\r\n',
  '\\\n',
  '\\ ',
  '\\\\',
  '\\=',
  '\\u0041',
  '\\u00',
  'key',
  'C:\\new',
];

/** One character at a time, where the parser goes by lines and patterns. */
function propertiesModel(text: string): unknown {
  const lines = text.replaceAll('\r\n', '\n').replaceAll('\r', '\n').split('\n');
  const found: unknown[] = [];
  for (let index = 0; index < lines.length; index++) {
    const line = index + 1;
    let rest = lines[index]?.trimStart() ?? '';
    if (rest === '' || '#!'.includes(rest.charAt(0))) continue;
    const parts: string[] = [];
    for (; (rest.length - rest.replace(/(?<!\\)\\+$/, '').length) % 2 === 1; ) {
      parts.push(rest.slice(0, -1));
      rest = lines[++index]?.trimStart() ?? '';
    }
    const units = (parts.join('') + rest).match(/\\u[\da-fA-F]{4}|\\[\\:=#! ]|[\s\S]/g) ?? [];
    const isBlank = (unit: string | undefined): boolean => unit?.trim() === '';
    while (isBlank(units.at(-1))) units.pop();
    const keyEnd = units.findIndex((unit) => isBlank(unit) || unit === '=' || unit === ':');
    if (keyEnd < 1) return REFUSED;
    let start = keyEnd;
    while (isBlank(units[start])) start++;
    if (units[start] === '=' || units[start] === ':') start++;
    while (isBlank(units[start])) start++;
    const plain = (unit: string): string => (unit.length === 6 ? JSON.parse(`"${unit}"`) : unit.slice(-1));
    found.push({
      key: units.slice(0, keyEnd).map(plain).join(''),
      value: units.slice(start).map(plain).join(''),
      line,
    });
  }
  return found;
}

export const properties = against(
  (random) => {
    const entry = () => `key${random.pick(['=', ' ', ' : '])}${random.text(PROPERTY_WORDS, 2)}value`;
    return mutateText(random, random.list(4, entry).join('\n'), PROPERTY_WORDS);
  },
  'app.conf:',
  (text) => parseProperties(text, 'app.conf'),
  propertiesModel,
);

const MASTERS = [
  'local',
  'local[4]',
  'local[*]',
  'local-cluster[2, 1, 512]',
  'spark://a.b:7077,c/',
  'millrace://[::1]:1',
];

function masterModel(text: string): unknown {
  const url = text.trim();
  const within = (digits: string, max: number) => /^\d+$/.test(digits) && Number(digits) >= 1 && Number(digits) <= max;
  const inside = (prefix: string): string[] =>
    url.startsWith(prefix) && url.endsWith(']')
      ? url
          .slice(prefix.length, -1)
          .split(',')
          .map((part) => /^ *(\S+) *$/.exec(part)?.[1] ?? '')
      : [];
  const [local, own] = [url === 'local' ? ['1'] : inside('local['), inside('local-cluster[')];
  if (local.join() === '*') return { kind: 'local', cores: availableParallelism() };
  if (within(local.join(), 1024)) return { kind: 'local', cores: Number(local[0]) };
  if (own.length === 3 && [64, 1024, 2 ** 20].every((max, at) => within(own[at] ?? '', max)))
    return {
      kind: 'local-cluster',
      workers: Number(own[0]),
      cores: Number(own[1]),
      memoryBytes: Number(own[2]) * 2 ** 20,
    };
  const scheme = ['millrace://', 'spark://'].find((prefix) => url.startsWith(prefix));
  const addresses = url
    .slice(scheme?.length)
    .replace(/\/$/, '')
    .split(',')
    .map((part) => {
      const address = part.trim();
      const colon = address.lastIndexOf(':');
      const hasPort = colon > address.lastIndexOf(']');
      const [host, port] = hasPort ? [address.slice(0, colon), address.slice(colon + 1)] : [address, '7077'];
      const isHost = /^\w[\w.-]*$/.test(host) || (/^\[.*\]$/.test(host) && isIPv6(host.slice(1, -1)));
      return isHost && within(port, 65_535) && URL.canParse(`millrace://${host}`) && `${host}:${Number(port)}`;
    });
  return scheme && addresses.every(Boolean) ? { kind: 'cluster', addresses } : REFUSED;
}

/** It only parses. Nothing connects to these addresses, or to those of stores. */
export const masterUrls = against(
  (random) => mutateText(random, random.pick(MASTERS), [...'[]:,/@* .%0', '%eth0', '65536', '1024', '::', ...ODDITIES]),
  'master URL',
  parseMasterUrl,
  masterModel,
);

const STORES = [
  ...[
    's3://bucket/a/b',
    'abfss://box@account.dfs.core.windows.net/a',
    'webhdfs://10.0.0.1:9870/a',
    'swebhdfs://[::1]/a',
  ],
  ...['file:///data/a%20b', '/data/in', 'out/*.txt'],
];
const STORE_WORDS = [...'/:@?#%[]. \\9', '..', '//', '%00', '%2F', '?sig=hunter2', 'user:hunter2@'];

export const storeAddresses: Target = async () => (random) => {
  const input = mutateText(random, random.pick(STORES), STORE_WORDS);
  async function check() {
    const store = await attempt('', () => openStore(input));
    if (store === REFUSED) return same(STORES.includes(input), false) || store;
    const { location } = store;
    same(absoluteLocation(location), location);
    if (isAbsolute(location)) {
      ok(!location.includes('\0'), 'A path holds NUL.');
      return ok(!/^\s*(s3a?|abfss?|s?webhdfs):/i.test(input), 'A remote location was taken for a local folder.');
    }
    const [scheme, , authority, ...names] = location.split('/');
    ok(!location.includes('?sig='), 'A secret was kept in a location.');
    ok(!scheme?.includes('hdfs') || URL.canParse(`http://${authority}`), 'No request could be made to this host.');
    return ok(
      names.every((name) => !['', '.', '..'].includes(name)),
      'A path could leave its folder.',
    );
  }
  return { input, check };
};
