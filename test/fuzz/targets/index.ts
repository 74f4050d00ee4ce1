import type { Target } from '../target.js';
import { csvRead, csvWrite } from './csv.js';
import { kafkaAnswers, kafkaBatches } from './kafka.js';
import { feeds, jsonLines, lineBuffer, textFile } from './lines.js';
import { closures, masterRecords, recordChunks } from './records.js';
import { durations, masterUrls, properties, settings, sizes, storeAddresses } from './settings.js';
import { commitLog, manifests, stateFiles, storedRecords, writeAheadLog } from './stored-files.js';

export const TARGETS: Record<string, Target> = {
  'commit-log': commitLog,
  'write-ahead-log': writeAheadLog,
  'state-files': stateFiles,
  'stored-records': storedRecords,
  manifests,
  'master-records': masterRecords,
  'record-chunks': recordChunks,
  closures,
  durations,
  sizes,
  settings,
  properties,
  'master-urls': masterUrls,
  'store-addresses': storeAddresses,
  'line-buffer': lineBuffer,
  'text-file': textFile,
  'json-lines': jsonLines,
  feeds,
  'csv-read': csvRead,
  'csv-write': csvWrite,
  'kafka-batches': kafkaBatches,
  'kafka-answers': kafkaAnswers,
};
