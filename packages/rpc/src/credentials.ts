// The secret and TLS, on both ends of a connection.
import { createRequire } from 'node:module';
import type * as Grpc from '@grpc/grpc-js';
import { bearsSecret, MillraceError, type Security } from '@millrace/common';
import { grpc, toStatus } from './grpc.js';

/** A certificate with this name is good for any address, since executors get theirs only as they start. */
export const CLUSTER_TLS_NAME = 'millrace';

const bytes = (pem: string | undefined): Buffer | null => (pem === undefined ? null : Buffer.from(pem));

function refusal(authorization: string | undefined): Grpc.StatusObject {
  const problem = authorization === undefined ? 'needs a secret, and none was given' : 'has a different secret';
  const error = new MillraceError('UNAUTHENTICATED', `The cluster ${problem}.`, {
    hint: "Set MILLRACE_SECRET, or give --secret-file, with the same secret as the master's.",
  });
  // A stranger learns nothing of this machine's files.
  error.stack = '';
  return { ...toStatus(error), code: grpc().status.UNAUTHENTICATED };
}

/** The one check in front of every method. A call that fails it is never read, so none of its messages is decoded. */
export function requireSecret(secret: string): Grpc.ServerInterceptor {
  return (_method, call) =>
    new (grpc().ServerInterceptingCall)(call, {
      start: (listen) =>
        listen({
          onReceiveMetadata(metadata, admit) {
            const authorization = metadata.get('authorization')[0]?.toString();
            if (bearsSecret(authorization, secret)) admit(metadata);
            else call.sendStatus(refusal(authorization));
          },
        }),
    });
}

export function callMetadata({ secret }: Security): Grpc.Metadata {
  const metadata = new (grpc().Metadata)();
  if (secret !== undefined) metadata.set('authorization', `Bearer ${secret}`);
  return metadata;
}

export function serverCredentials({ tls }: Security): Grpc.ServerCredentials {
  const { ServerCredentials } = grpc();
  if (!tls) return ServerCredentials.createInsecure();
  const pair = { cert_chain: Buffer.from(tls.cert ?? ''), private_key: Buffer.from(tls.key ?? '') };
  return ServerCredentials.createSsl(null, [pair]);
}

/** Trusts a certificate that is made out to the host of `address`, or to the cluster's name. */
export function channelCredentials({ tls }: Security, address: string): Grpc.ChannelCredentials {
  if (!tls) return grpc().credentials.createInsecure();
  const { checkServerIdentity } = createRequire(import.meta.url)('node:tls') as typeof import('node:tls');
  const host = address.replace(/:\d+$/, '').replace(/^\[(.*)\]$/, '$1');
  return grpc().credentials.createSsl(bytes(tls.ca), null, null, {
    checkServerIdentity: (_name, cert) =>
      checkServerIdentity(CLUSTER_TLS_NAME, cert) && checkServerIdentity(host, cert),
  });
}
