import { formatSize, MillraceError } from '@millrace/common';

const EXCERPT_CHARS = 30;
const ENCODING_HINT =
  "Set the `encoding` option to the one that the file was saved in, such as 'windows-1252' or 'shift_jis', or save it as UTF-8.";

/** `line` holds the bytes of the line, as UTF-8 apart from the fault. */
export function invalidText(where: string, line: Buffer, encoding: string, hint = ENCODING_HINT): MillraceError {
  const { before, byte } = firstFault(line);
  // After a conversion from another encoding, the byte is only a marker.
  const what = encoding === 'utf-8' ? `the byte 0x${byte.toString(16).toUpperCase()}` : 'bytes';
  const place = before === '' ? 'at its start' : `after ${JSON.stringify(before.slice(-EXCERPT_CHARS))}`;
  const message = `${where} is not valid ${encoding.toUpperCase()}: it has ${what} ${place}.`;
  return new MillraceError('INVALID_TEXT', message, { hint });
}

function firstFault(line: Buffer): { before: string; byte: number } {
  // Decoding and encoding again changes nothing up to the first fault, which becomes U+FFFD.
  const again = Buffer.from(line.toString());
  let at = 0;
  while (at < line.length && line[at] === again[at]) at++;
  while (at > 0 && ((again[at] ?? 0) & 0xc0) === 0x80) at--;
  return { before: line.toString('utf8', 0, at), byte: line[at] ?? 0 };
}

export function lineTooLong(where: string, maxLineBytes: number): MillraceError {
  return new MillraceError('LINE_TOO_LONG', `${where} is longer than the limit of ${formatSize(maxLineBytes)}.`, {
    hint: 'Check that the input is text with one record on each line, or raise input.maxLineLength.',
  });
}

export function fileShrank(location: string, plannedBytes: number): MillraceError {
  return new MillraceError(
    'FILE_CHANGED',
    `${location} had ${plannedBytes} bytes when it was found, and has fewer now.`,
    {
      hint: 'Leave input files as they are while a job reads them. On a cluster, every machine must see the same file.',
    },
  );
}
