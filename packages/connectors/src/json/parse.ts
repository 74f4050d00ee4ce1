const MAX_DEPTH = 100_000;
const [QUOTE, BACKSLASH] = [0x22, 0x5c];
/** With the bit of 0x20 set, a square bracket reads as the brace of its side. */
const [OPEN, CLOSE] = [0x7b, 0x7d];

function isTooDeep(text: string): boolean {
  let [depth, isInString] = [0, false];
  for (let at = 0; at < text.length; at++) {
    const unit = text.charCodeAt(at);
    if (unit === QUOTE) isInString = !isInString;
    else if (isInString) at += unit === BACKSLASH ? 1 : 0;
    else if ((unit | 0x20) === CLOSE) depth--;
    else if ((unit | 0x20) === OPEN && ++depth > MAX_DEPTH) return true;
  }
  return false;
}

/**
 * `JSON.parse` for a record from outside. That keeps about 50 bytes for each open bracket where no heap limit applies,
 * so a line of them could take most of a gigabyte. Only a text that is long enough to pass the limit is scanned.
 */
export function parseJson(text: string): unknown {
  if (text.length > MAX_DEPTH && isTooDeep(text))
    throw new SyntaxError(`it is nested more than ${MAX_DEPTH} levels deep`);
  return JSON.parse(text);
}
