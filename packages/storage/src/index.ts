export { absoluteLocation, openStore } from './store/open-store.js';
export type { Appender, ByteRange, Entry, Store } from './store/store.js';
export { checkEncoding } from './text/encoding.js';
export { type FoundFile, findFiles, isDataFileName } from './text/find-files.js';
export { LineBuffer, type LineBufferOptions } from './text/line-buffer.js';
export { countLines, DEFAULT_MAX_LINE_BYTES, decodeLines, lineChunks } from './text/lines.js';
export { decodeText, readText, readTextSplit, type TextChunk, type TextOptions } from './text/read-text.js';
export { planTextSplits, type SplitOptions, type TextSplit } from './text/splits.js';
