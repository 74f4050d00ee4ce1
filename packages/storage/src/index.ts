export { ABANDONED_AFTER_MS, Epoch, padded } from './log/epoch.js';
export {
  damaged,
  decodeStored,
  FILE_HEADER_BYTES,
  fileHeader,
  frame,
  readFrame,
  readSealed,
  writeSealed,
} from './log/frames.js';
export { Journal, type JournalContents, readJournal } from './log/journal.js';
export { folded } from './scan/crc.js';
export { absoluteLocation, GLOB, openStore, openTree } from './store/open-store.js';
export { RangeReader, REUSED_RANGE_BYTES } from './store/range-reader.js';
export type { Appender, ByteRange, Entry, Store } from './store/store.js';
export { checkEncoding, converterFrom, detectEncoding, SAMPLE_BYTES } from './text/encoding.js';
export { gunzip, isGzip, openUtf8, refuseOtherFormats } from './text/file-bytes.js';
export { type FoundFile, findFiles, isDataFileName } from './text/find-files.js';
export { lineBlocks, TOO_LONG } from './text/line-blocks.js';
export { LineBuffer, type LineBufferOptions } from './text/line-buffer.js';
export { LineBytes } from './text/line-bytes.js';
export {
  afterLastLineEnd,
  asBuffer,
  CR,
  countLines,
  DEFAULT_MAX_LINE_BYTES,
  decodeLines,
  decodeValid,
  endOfLine,
  findInvalidLine,
  LF,
  lineChunks,
  pieces,
  splitValid,
  startOfNextLine,
} from './text/lines.js';
export { type Printer, printLines, textLine } from './text/print-lines.js';
export { decodeText, readTextSplit, type TextChunk, type TextOptions } from './text/read-text.js';
export { planTextSplits, type SplitOptions, type TextSplit } from './text/splits.js';
export { invalidText, lineTooLong } from './text/text-errors.js';
