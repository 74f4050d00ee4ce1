import { createRequire } from 'node:module';
import type * as Grpc from '@grpc/grpc-js';
import { errorCode, errorMessage, fromErrorInfo, MIB, MillraceError, toErrorInfo } from '@millrace/common';
import { ErrorInfo } from '@millrace/common/generated/common';
import type { MessageType, MethodDefinition, ServiceDefinition } from './service.js';

/** The largest single message. Bulk data goes in frames far below it. */
const MAX_MESSAGE_BYTES = 512 * MIB;

export const CHANNEL_OPTIONS: Grpc.ChannelOptions = {
  'grpc.max_receive_message_length': MAX_MESSAGE_BYTES,
  'grpc.max_send_message_length': MAX_MESSAGE_BYTES,
  'grpc.enable_channelz': 0,
  // A retry buffer would copy every message of a long-lived stream, and callers decide on retries themselves.
  'grpc.enable_retries': 0,
  'grpc.enable_http_proxy': 0,
  'grpc.service_config_disable_resolution': 1,
  // Shared subchannels would make a new client inherit the back-off of a closed one.
  'grpc.use_local_subchannel_pool': 1,
  'grpc.initial_reconnect_backoff_ms': 50,
  'grpc.max_reconnect_backoff_ms': 1000,
  'grpc-node.flow_control_window': 4 * MIB,
};

const ERROR_TRAILER = 'millrace-error-bin';
/** HTTP/2 peers refuse large trailers. */
const MAX_TRAILER_MESSAGE_CHARS = 2000;

let loaded: typeof Grpc | undefined;

/** Loaded on first use: local mode and task threads never pay for it. */
export function grpc(): typeof Grpc {
  if (!loaded) {
    loaded = createRequire(import.meta.url)('@grpc/grpc-js') as typeof Grpc;
    // Failures are reported through calls; the library would print them a second time.
    loaded.setLogVerbosity(loaded.logVerbosity.NONE);
  }
  return loaded;
}

function serializer(type: MessageType<unknown>): (message: unknown) => Buffer {
  return (message) => {
    const bytes = type.encode(message).finish();
    return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  };
}

export function wireMethod(
  service: ServiceDefinition,
  method: MethodDefinition,
): Grpc.MethodDefinition<unknown, unknown> {
  return {
    path: `/${service.fullName}/${method.name}`,
    requestStream: method.requestStream,
    responseStream: method.responseStream,
    requestSerialize: serializer(method.requestType),
    requestDeserialize: (bytes) => method.requestType.decode(bytes),
    responseSerialize: serializer(method.responseType),
    responseDeserialize: (bytes) => method.responseType.decode(bytes),
  };
}

/** A handler's error as a gRPC status that carries the whole error in a trailer. */
export function toStatus(error: unknown): Grpc.StatusObject {
  const info = toErrorInfo(error);
  const message = info.message.slice(0, MAX_TRAILER_MESSAGE_CHARS);
  const metadata = new (grpc().Metadata)();
  metadata.set(ERROR_TRAILER, serializer(ErrorInfo)({ ...info, message, cause: undefined }));
  return { code: grpc().status.UNKNOWN, details: info.code ?? info.name, metadata };
}

export function fromStatus(error: unknown, address: string): Error {
  const { metadata, details } = error as Partial<Grpc.ServiceError>;
  const [trailer] = metadata?.get(ERROR_TRAILER) ?? [];
  if (trailer instanceof Buffer) return fromErrorInfo(ErrorInfo.decode(trailer));
  const reason = details || errorMessage(error);
  return (
    tlsFailure(reason, address) ?? new MillraceError('UNREACHABLE', `Cannot reach ${address}: ${plainly(reason)}.`)
  );
}

/** Whether two processes disagree on the secret or on TLS. Trying again does not help. */
export function isRefusal(error: unknown): boolean {
  return ['UNAUTHENTICATED', 'TLS_FAILED'].includes(errorCode(error) ?? '');
}

function tlsFailure(reason: string, address: string): MillraceError | undefined {
  if (/wrong version number|packet length too long/.test(reason)) {
    return new MillraceError('TLS_FAILED', `${address} does not use TLS, and this process does.`, {
      hint: 'Give every process of the cluster its TLS files, or none of them.',
    });
  }
  const problem = /Last error: (?:Error[^:]*: )?(.*certificate.*?)(?:\.? Resolution note|$)/is.exec(reason)?.[1];
  if (problem === undefined) return undefined;
  return new MillraceError('TLS_FAILED', `The certificate of ${address} is not trusted: ${problem}.`, {
    hint: "--tls-ca must be the authority that signed it, and it must name that host or 'millrace'.",
  });
}

function plainly(reason: string): string {
  if (reason.includes('ECONNREFUSED')) return 'the connection was refused';
  if (reason.includes('does not implement the method')) return 'it is still starting, or is another kind of process';
  if (reason.startsWith('Deadline exceeded')) return 'it did not answer in time';
  if (/^(Connection dropped|Call cancelled|read ECONNRESET|write EPIPE)/.test(reason)) return 'the connection was lost';
  if (/Last error: (Failed to connect|.*Protocol error)/.test(reason)) {
    return 'it hung up without a greeting (if it uses TLS, give --tls-ca)';
  }
  return reason.replace(/\.? Resolution note.*/s, '');
}
