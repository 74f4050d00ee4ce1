export {
  decodeLocally,
  decodeRecords,
  decodeValue,
  type EncodeOptions,
  encodeLocally,
  encodeRecords,
  encodeValue,
} from './codec.js';
export { compareKeys, keysEqual } from './compare.js';
export { detachKey } from './copy-key.js';
export { copyValue } from './copy-value.js';
export { estimateSize } from './estimate-size.js';
export { hashKey, KEY_HASH_VERSION } from './hash.js';
export { KeyTable } from './key-table.js';
