// A closure's data in V8's format, and then its checksum. V8 trusts the bytes that it reads, and they hold code.
import { DefaultSerializer, deserialize } from 'node:v8';
import { crc32 } from 'node:zlib';
import { MillraceError } from '@millrace/common';
import type { ClosureData } from './format.js';

const CHECKSUM_BYTES = 4;

export function closureToBytes(data: ClosureData): Uint8Array {
  const serializer = new DefaultSerializer();
  serializer.writeHeader();
  serializer.writeValue(data);
  serializer.writeRawBytes(new Uint8Array(CHECKSUM_BYTES));
  const bytes = serializer.releaseBuffer();
  bytes.writeUInt32LE(crc32(bytes.subarray(0, -CHECKSUM_BYTES)), bytes.length - CHECKSUM_BYTES);
  return bytes;
}

export function closureFromBytes(bytes: Uint8Array): ClosureData {
  const data = bytes.subarray(0, -CHECKSUM_BYTES);
  if (data.length === 0 || crc32(data) !== Buffer.from(bytes.subarray(data.length)).readUInt32LE()) {
    throw new MillraceError('RECORDS_DAMAGED', 'The code of a task is damaged: the checksum does not match.', {
      hint: 'The bytes were changed on their way from the driver.',
    });
  }
  return deserialize(data);
}
