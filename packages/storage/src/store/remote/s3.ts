import type * as Sdk from '@aws-sdk/client-s3';
import { errorMessage, loadOptional } from '@millrace/common';
import type { ByteRange } from '../store.js';
import type { Address } from './address.js';
import { type Bucket, BucketService, type Page, type StoredObject, type Upload } from './bucket.js';
import { commonFault, type Download, Fault, type FaultKind, isFault, type Service } from './service.js';

const WRITER = 'millrace-writer';
const KINDS: Record<string, FaultKind> = {
  NoSuchKey: 'missing',
  // The answer to a HEAD has no body, and so no more exact a name.
  NotFound: 'missing',
  PreconditionFailed: 'exists',
  // Another conditional write to the key was under way. It may yet fail, so nobody has won.
  ConditionalRequestConflict: 'transient',
  OperationAborted: 'transient',
  InternalError: 'transient',
  SlowDown: 'transient',
  RequestTimeout: 'transient',
  // The client has set its clock by this answer.
  RequestTimeTooSkewed: 'transient',
  TimeoutError: 'transient',
  CredentialsProviderError: 'denied',
  ExpiredToken: 'denied',
  InvalidToken: 'denied',
};

export async function connectS3({ authority }: Address): Promise<Service> {
  const sdk = await loadOptional<typeof Sdk>('@aws-sdk/client-s3', 's3:// locations');
  const settings = {
    maxAttempts: 1,
    followRegionRedirects: true,
    // A server of one's own seldom has a host name for each bucket.
    forcePathStyle: Boolean(process.env.AWS_ENDPOINT_URL_S3 || process.env.AWS_ENDPOINT_URL),
    // The signature covers each body already, and many servers refuse the newer checksums.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
  } as const;
  let client = new sdk.S3(settings);
  if (!(await client.config.region().catch(() => undefined))) client = new sdk.S3({ ...settings, region: 'us-east-1' });
  return new BucketService(new S3Bucket(client, authority));
}

const nameOfError = (error: unknown): string => (error instanceof Error ? error.name : '');

function fail(error: unknown): never {
  const name = nameOfError(error);
  const status = (error as Partial<Sdk.S3ServiceException>).$metadata?.httpStatusCode;
  if (name === 'NoSuchBucket') throw new Fault('other', 'the bucket does not exist');
  const kind = KINDS[name];
  if (kind === 'missing') throw new Fault(kind, 'it does not exist');
  const reason = /^Unknown/.test(errorMessage(error)) ? 'the request was refused' : `${name}: ${errorMessage(error)}`;
  throw kind ? new Fault(kind, reason) : commonFault(error, status, reason);
}

class S3Bucket implements Bucket {
  readonly hints = {
    access:
      'Check the AWS credentials (AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, AWS_PROFILE or a role), and that they may list, read, write and delete there. On a cluster, each worker needs them in its environment.',
    address: 'Check the name of the bucket, AWS_REGION and AWS_ENDPOINT_URL_S3. Millrace does not make buckets.',
  };
  readonly #client: Sdk.S3;
  readonly #name: string;

  constructor(client: Sdk.S3, name: string) {
    this.#client = client;
    this.#name = name;
  }

  async open(key: string, { start, end }: ByteRange, abortSignal: AbortSignal): Promise<Download | undefined> {
    const last = Number.isFinite(end) ? end - 1 : '';
    const range = start === 0 && last === '' ? {} : { Range: `bytes=${start}-${last}` };
    const answer = await this.#client
      .getObject({ ...this.#at(key), ...range }, { abortSignal })
      .catch((error) => (nameOfError(error) === 'InvalidRange' ? undefined : fail(error)));
    return answer && { version: answer.ETag ?? '', body: answer.Body as AsyncIterable<Uint8Array> };
  }

  async head(key: string, abortSignal: AbortSignal): Promise<StoredObject> {
    const found = await this.#client.headObject(this.#at(key), { abortSignal }).catch(fail);
    const { ContentLength: size = 0, LastModified: modified, ETag: etag } = found;
    return { key, size, modified, etag, writer: found.Metadata?.[WRITER] };
  }

  async page(prefix: string, from: Parameters<Bucket['page']>[1], abortSignal: AbortSignal): Promise<Page> {
    const place = { Bucket: this.#name, Prefix: prefix, ContinuationToken: from.next, MaxKeys: from.limit };
    const page = await this.#client
      .listObjectsV2({ ...place, Delimiter: '/', EncodingType: 'url' }, { abortSignal })
      .catch(fail)
      .catch((error) => {
        if (!isFault(error, 'missing')) throw error;
      });
    // Another kind of server, or one that cannot page, must not pass for an empty or a short folder.
    if (page?.IsTruncated === undefined || (page.IsTruncated && !page.NextContinuationToken))
      throw new Fault('other', 'the answer is not an S3 listing');
    const decode = (key = ''): string => (page.EncodingType ? decodeURIComponent(key.replaceAll('+', ' ')) : key);
    return {
      objects: (page.Contents ?? []).map((object) => ({
        key: decode(object.Key),
        size: object.Size ?? 0,
        modified: object.LastModified,
        etag: object.ETag,
      })),
      prefixes: (page.CommonPrefixes ?? []).map(({ Prefix }) => decode(Prefix)),
      next: page.IsTruncated ? page.NextContinuationToken : undefined,
    };
  }

  async put(key: string, bytes: Uint8Array, how: Parameters<Bucket['put']>[2], abortSignal: AbortSignal) {
    const object = { ...this.#at(key), Body: bytes, Metadata: { [WRITER]: how.writer } };
    await this.#client.putObject(how.ifAbsent ? { ...object, IfNoneMatch: '*' } : object, { abortSignal }).catch(fail);
  }

  async startUpload(key: string, writer: string, signal: AbortSignal): Promise<Upload> {
    const client = this.#client;
    const { UploadId } = await client
      .createMultipartUpload({ ...this.#at(key), Metadata: { [WRITER]: writer } }, { abortSignal: signal })
      .catch(fail);
    const upload = { ...this.#at(key), UploadId };
    const Parts: Sdk.CompletedPart[] = [];
    return {
      async send(PartNumber, Body, abortSignal) {
        const { ETag } = await client.uploadPart({ ...upload, PartNumber, Body }, { abortSignal }).catch(fail);
        Parts[PartNumber - 1] = { PartNumber, ETag };
      },
      async complete(abortSignal) {
        await client.completeMultipartUpload({ ...upload, MultipartUpload: { Parts } }, { abortSignal }).catch(fail);
      },
      async abort(abortSignal) {
        await client.abortMultipartUpload(upload, { abortSignal }).catch(fail);
      },
    };
  }

  copy(from: string, to: string, abortSignal: AbortSignal): Promise<boolean> {
    const CopySource = `${this.#name}/${from}`.split('/').map(encodeURIComponent).join('/');
    return this.#client.copyObject({ ...this.#at(to), CopySource }, { abortSignal }).then(
      () => true,
      // This is how S3 refuses a source of more than 5 GB.
      (error) => (['InvalidRequest', 'EntityTooLarge'].includes(nameOfError(error)) ? false : fail(error)),
    );
  }

  async delete(key: string, abortSignal: AbortSignal): Promise<void> {
    await this.#client.deleteObject(this.#at(key), { abortSignal }).catch(fail);
  }

  #at(key: string): { Bucket: string; Key: string } {
    return { Bucket: this.#name, Key: key };
  }
}
