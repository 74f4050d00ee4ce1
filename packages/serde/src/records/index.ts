export { decodeRecords, decodeValue, type EncodeOptions, encodeRecords, encodeValue } from './codec.js';
export { compareKeys, keysEqual } from './compare.js';
export { detachKey } from './copy-key.js';
export { estimateSize } from './estimate-size.js';
export { hashKey, KEY_HASH_VERSION } from './hash.js';
export { KeyTable } from './key-table.js';
