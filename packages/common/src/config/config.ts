import { excerpt, MillraceError } from '../errors.js';
import { nearMiss } from '../near-miss.js';
import { CLUSTER_SETTINGS } from './cluster-settings.js';
import { ENGINE_SETTINGS } from './engine-settings.js';
import { MONITORING_SETTINGS } from './monitoring-settings.js';
import { STREAMING_SETTINGS } from './streaming-settings.js';

/** Every key, with its default and meaning. The reference page is generated from this table. */
export const SETTINGS = { ...CLUSTER_SETTINGS, ...ENGINE_SETTINGS, ...STREAMING_SETTINGS, ...MONITORING_SETTINGS };

export type ConfigKey = keyof typeof SETTINGS;
type ConfigValue<Key extends ConfigKey> = ReturnType<(typeof SETTINGS)[Key]['parse']>;

/** Settings as a user gives them. The `spark.` prefix is accepted. */
export type ConfigInput = Readonly<Record<string, string | number | boolean | undefined>>;

const JVM_ONLY =
  /^(serializer|kryo|jars|closure\.serializer|memory\.offHeap|pyspark|python)|\.(extra(JavaOptions|ClassPath|LibraryPath)|defaultJavaOptions|userClassPathFirst|memoryOverhead)/;

const isKnown = (key: string): key is ConfigKey => Object.hasOwn(SETTINGS, key);

/** Checked settings. Keys that the engine does not know are kept, for the program's own use. */
export class Config {
  /** What was set, without defaults and prefixes. `new Config(entries)` rebuilds it in another process. */
  readonly entries: Readonly<Record<string, string>>;

  /** Later layers override earlier ones. Throws on a bad value, or on a near miss of a known key. */
  constructor(...layers: readonly (ConfigInput | undefined)[]) {
    const entries = new Map<string, string>();
    for (const [given, value] of layers.flatMap((layer) => Object.entries(layer ?? {}))) {
      if (value === undefined) continue;
      const key = given.replace(/^(spark\.)+/, '');
      if (isKnown(key)) SETTINGS[key].parse(String(value), key);
      else refuseNearMiss(given, key);
      entries.set(key, String(value));
    }
    this.entries = Object.fromEntries(entries);
  }

  get<Key extends ConfigKey>(key: Key): ConfigValue<Key> {
    const { parse, fallback } = SETTINGS[key];
    const value = this.entries[key] ?? fallback;
    return (value === undefined ? undefined : parse(value, key)) as ConfigValue<Key>;
  }

  isSet(key: ConfigKey): boolean {
    return this.entries[key] !== undefined;
  }

  /** One sentence for each key that means something only on the JVM. */
  warnings(): string[] {
    return Object.keys(this.entries)
      .filter((key) => JVM_ONLY.test(key))
      .map((key) => `${key} has no effect: it means something only on the JVM.`);
  }
}

function refuseNearMiss(given: string, key: string): void {
  const meant = nearMiss(key, Object.keys(SETTINGS));
  if (meant !== undefined) {
    throw new MillraceError('UNKNOWN_CONFIG_KEY', `There is no setting '${excerpt(given)}'. Did you mean '${meant}'?`);
  }
}
