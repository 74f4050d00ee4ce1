import { errorMessage, MillraceError } from '@millrace/common';
import { ChunkReader } from './chunk-reader.js';
import { ChunkWriter } from './chunk-writer.js';
import { loadClass } from './classes.js';
import { Decoder } from './decoder.js';
import { Encoder } from './encoder.js';
import { damaged } from './format.js';
import { Refusal } from './refusal.js';

export interface EncodeOptions {
  /** The bytes may outlive this version of the program, as in a checkpoint, so they must hold no code. */
  readonly durable?: boolean;
}

/** Absent while it is in use: a getter in a record may itself encode something. */
let idleWriter: ChunkWriter | undefined;

/**
 * Encodes records as one self-contained chunk. The result owns its whole ArrayBuffer, so it can be transferred.
 * @throws `VALUE_NOT_SERIALIZABLE`, with the path to the value, for anything that would not come back as it went in.
 */
export function encodeRecords(records: readonly unknown[], options?: EncodeOptions): Uint8Array<ArrayBuffer> {
  return encode(records, 'records', options?.durable ?? false);
}

/** `encodeRecords`, for a single value. */
export function encodeValue(value: unknown, options?: EncodeOptions): Uint8Array<ArrayBuffer> {
  return encode(value, 'value', options?.durable ?? false);
}

/**
 * The records of a chunk, sharing no memory with `bytes`, which must stay unchanged until the promise settles.
 * @throws `RECORDS_DAMAGED`, `UNKNOWN_FORMAT` or `CLASS_NOT_FOUND`.
 */
export async function decodeRecords<T>(bytes: Uint8Array): Promise<T[]> {
  const input = new ChunkReader(bytes);
  const classes = input.classes();
  const records = decode(input, classes ? await loadPrototypes(classes) : []);
  if (!Array.isArray(records)) throw damaged('the chunk holds a single value where records were expected');
  return records;
}

/** `decodeRecords`, for a single value. */
export async function decodeValue<T>(bytes: Uint8Array): Promise<T> {
  const input = new ChunkReader(bytes);
  const classes = input.classes();
  return decode(input, classes ? await loadPrototypes(classes) : []) as T;
}

/** Bytes that stay on the thread that made them. Its classes are at hand, so decoding need not wait for them. */
export function encodeLocally(value: unknown): { bytes: Uint8Array; prototypes: readonly object[] } {
  const prototypes: object[] = [];
  return { bytes: encode(value, 'value', false, prototypes), prototypes };
}

export function decodeLocally<T>(bytes: Uint8Array, prototypes: readonly object[]): T {
  return decode(new ChunkReader(bytes), prototypes) as T;
}

function encode(root: unknown, rootName: string, durable: boolean, prototypes?: object[]): Uint8Array<ArrayBuffer> {
  const out = idleWriter ?? new ChunkWriter();
  idleWriter = undefined;
  try {
    const encoder = new Encoder(out, durable);
    encoder.value(root, 0);
    prototypes?.push(...encoder.prototypes());
    return out.finish(encoder.classes.length > 0 ? encodeValue(encoder.classes) : undefined);
  } catch (error) {
    throw error instanceof Refusal ? error.toError(root, rootName) : error;
  } finally {
    out.reset();
    idleWriter = out;
  }
}

function decode(input: ChunkReader, prototypes: readonly object[]): unknown {
  try {
    const value = new Decoder(input, prototypes).value(0);
    input.expectEnd();
    return value;
  } catch (error) {
    // Such as a property that the built-in under an instance does not let anyone define.
    throw error instanceof MillraceError ? error : damaged(errorMessage(error), error);
  }
}

function loadPrototypes(classes: Uint8Array): Promise<object[]> {
  const stored = decode(new ChunkReader(classes), []);
  if (!Array.isArray(stored)) throw damaged('the list of classes is not a list');
  return Promise.all(stored.map(async (entry) => (await loadClass(entry)).prototype));
}
