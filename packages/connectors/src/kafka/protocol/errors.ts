import { MillraceError } from '@millrace/common';

/** `retry` may pass by itself, `replace` needs a new producer epoch, and the others are final. */
type Kind = 'retry' | 'replace' | 'denied' | 'refused';

const CODES = {
  UNKNOWN_SERVER_ERROR: [-1, 'retry'],
  OFFSET_OUT_OF_RANGE: [1, 'refused'],
  CORRUPT_MESSAGE: [2, 'retry'],
  UNKNOWN_TOPIC_OR_PARTITION: [3, 'retry'],
  LEADER_NOT_AVAILABLE: [5, 'retry'],
  NOT_LEADER_OR_FOLLOWER: [6, 'retry'],
  REQUEST_TIMED_OUT: [7, 'retry'],
  BROKER_NOT_AVAILABLE: [8, 'retry'],
  REPLICA_NOT_AVAILABLE: [9, 'retry'],
  MESSAGE_TOO_LARGE: [10, 'refused'],
  NETWORK_EXCEPTION: [13, 'retry'],
  COORDINATOR_LOAD_IN_PROGRESS: [14, 'retry'],
  COORDINATOR_NOT_AVAILABLE: [15, 'retry'],
  NOT_COORDINATOR: [16, 'retry'],
  INVALID_TOPIC_EXCEPTION: [17, 'refused'],
  RECORD_LIST_TOO_LARGE: [18, 'refused'],
  NOT_ENOUGH_REPLICAS: [19, 'retry'],
  NOT_ENOUGH_REPLICAS_AFTER_APPEND: [20, 'retry'],
  ILLEGAL_GENERATION: [22, 'refused'],
  UNKNOWN_MEMBER_ID: [25, 'refused'],
  TOPIC_AUTHORIZATION_FAILED: [29, 'denied'],
  GROUP_AUTHORIZATION_FAILED: [30, 'denied'],
  CLUSTER_AUTHORIZATION_FAILED: [31, 'denied'],
  INVALID_TIMESTAMP: [32, 'refused'],
  UNSUPPORTED_VERSION: [35, 'refused'],
  INVALID_REQUEST: [42, 'refused'],
  POLICY_VIOLATION: [44, 'refused'],
  OUT_OF_ORDER_SEQUENCE_NUMBER: [45, 'replace'],
  DUPLICATE_SEQUENCE_NUMBER: [46, 'replace'],
  INVALID_PRODUCER_EPOCH: [47, 'replace'],
  INVALID_TXN_STATE: [48, 'replace'],
  INVALID_PRODUCER_ID_MAPPING: [49, 'replace'],
  INVALID_TRANSACTION_TIMEOUT: [50, 'refused'],
  CONCURRENT_TRANSACTIONS: [51, 'retry'],
  TRANSACTION_COORDINATOR_FENCED: [52, 'replace'],
  TRANSACTIONAL_ID_AUTHORIZATION_FAILED: [53, 'denied'],
  OPERATION_NOT_ATTEMPTED: [55, 'retry'],
  KAFKA_STORAGE_ERROR: [56, 'retry'],
  UNKNOWN_PRODUCER_ID: [59, 'replace'],
  FENCED_LEADER_EPOCH: [74, 'retry'],
  UNKNOWN_LEADER_EPOCH: [75, 'retry'],
  UNSUPPORTED_COMPRESSION_TYPE: [76, 'refused'],
  OFFSET_NOT_AVAILABLE: [78, 'retry'],
  INVALID_RECORD: [87, 'refused'],
  UNSTABLE_OFFSET_COMMIT: [88, 'retry'],
  THROTTLING_QUOTA_EXCEEDED: [89, 'retry'],
  PRODUCER_FENCED: [90, 'replace'],
  UNKNOWN_TOPIC_ID: [100, 'retry'],
  INCONSISTENT_TOPIC_ID: [103, 'retry'],
  TRANSACTION_ABORTABLE: [120, 'replace'],
} as const satisfies Record<string, readonly [number, Kind]>;

export type Reason = keyof typeof CODES;

const ERROR_CODES: Record<Kind, string> = {
  retry: 'KAFKA_RETRIABLE',
  replace: 'KAFKA_PRODUCER_LOST',
  denied: 'KAFKA_ACCESS_DENIED',
  refused: 'KAFKA_REFUSED',
};

const HINTS: Partial<Record<Reason, string>> = {
  MESSAGE_TOO_LARGE: "Raise the topic's max.message.bytes. If no single record is that large, lower maxBatchSize.",
  INVALID_RECORD: 'A compacted topic takes only records that have a key.',
  INVALID_TRANSACTION_TIMEOUT: "Keep transactionTimeout within the brokers' transaction.max.timeout.ms.",
  UNKNOWN_MEMBER_ID: 'Choose a group that no consumer is a member of.',
};

const REASONS = new Map(Object.entries(CODES).map(([reason, [code]]) => [code as number, reason as Reason]));

/** Throws unless `code` is 0. `what` completes "Kafka could not". */
export function check(code: number, what: string): void {
  if (code === 0) return;
  const reason = REASONS.get(code);
  const message = `Kafka could not ${what}: ${reason ?? `error ${code}`}.`;
  const error = new MillraceError(ERROR_CODES[reason ? CODES[reason][1] : 'refused'], message, {
    hint: reason && HINTS[reason],
  });
  throw Object.assign(error, { reason });
}

/** The broker's name for an error that `check` threw. */
export const reasonOf = (error: unknown): Reason | undefined => (error as { reason?: Reason } | undefined)?.reason;
export const codeOf = (reason: Reason): number => CODES[reason][0];

export const retriable = (message: string): MillraceError => new MillraceError(ERROR_CODES.retry, message);
export const isRetriable = (error: unknown): boolean =>
  error instanceof MillraceError && error.code === ERROR_CODES.retry;
