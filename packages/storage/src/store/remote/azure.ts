import type { ContainerClient, RestError } from '@azure/storage-blob';
import { errorMessage } from '@millrace/common';
import type { ByteRange } from '../store.js';
import type { Address } from './address.js';
import { AZURE_ACCESS_HINT, containerClient } from './azure-client.js';
import { type Bucket, BucketService, type Page, type StoredObject, type Upload } from './bucket.js';
import { commonFault, type Download, Fault, type Service } from './service.js';

const WRITER = 'millracewriter';

export async function connectAzure(address: Address): Promise<Service> {
  return new BucketService(new AzureContainer(await containerClient(address)));
}

function fail(error: unknown): never {
  const { statusCode, response, name, code: given } = error as Partial<RestError>;
  // The answer to a HEAD has its code in a header only.
  const code = response?.headers.get('x-ms-error-code') ?? given;
  if (code === 'BlobNotFound') throw new Fault('missing', 'it does not exist');
  if (code === 'ContainerNotFound') throw new Fault('other', 'the container does not exist');
  if (code === 'BlobAlreadyExists' || code === 'ConditionNotMet') throw new Fault('exists', 'it exists');
  if (/Authentication|CredentialUnavailable/.test(name ?? '')) throw new Fault('denied', errorMessage(error));
  // An answer that was cut off comes as one that cannot be parsed.
  if (code === 'REQUEST_SEND_ERROR' || (code === 'PARSE_ERROR' && (statusCode ?? 200) < 300))
    throw new Fault('transient', errorMessage(error));
  const reason = [code, errorMessage(error)].filter(Boolean).join(': ') || 'the request was refused';
  throw commonFault(error, statusCode, reason);
}

/**
 * It has no `copy`: Copy Blob may show an empty blob until it is done, and the atomic kinds need a signed source. An
 * upload has no `abort`, because Azure has no such call: it drops uncommitted blocks after a week.
 */
class AzureContainer implements Bucket {
  readonly hints = {
    access: AZURE_ACCESS_HINT,
    address: 'Check the names of the container and the account, and the endpoint. Millrace does not make containers.',
  };
  readonly #client: ContainerClient;

  constructor(client: ContainerClient) {
    this.#client = client;
  }

  async open(key: string, { start, end }: ByteRange, abortSignal: AbortSignal): Promise<Download | undefined> {
    const answer = await this.#client
      .getBlobClient(key)
      .download(start, Number.isFinite(end) ? end - start : undefined, { abortSignal, maxRetryRequests: 0 })
      .catch((error: RestError) => (error.statusCode === 416 ? undefined : fail(error)));
    if (!answer) return undefined;
    // An abort may come when nobody is reading, and an error with no listener would end the process.
    const body = answer.readableStreamBody?.on('error', () => {});
    return { version: answer.etag ?? '', body: body as AsyncIterable<Uint8Array> };
  }

  async head(key: string, abortSignal: AbortSignal): Promise<StoredObject> {
    const found = await this.#client.getBlobClient(key).getProperties({ abortSignal }).catch(fail);
    const { contentLength: size = 0, lastModified: modified, etag, metadata } = found;
    return { key, size, modified, etag, writer: metadata?.[WRITER], isFolder: metadata?.hdi_isfolder === 'true' };
  }

  async page(prefix: string, from: Parameters<Bucket['page']>[1], abortSignal: AbortSignal): Promise<Page> {
    const pages = this.#client
      .listBlobsByHierarchy('/', { abortSignal, ...(prefix && { prefix }) })
      .byPage({ maxPageSize: from.limit, ...(from.next && { continuationToken: from.next }) });
    const result = await pages.next().catch(fail);
    // Another kind of server must not pass for an empty folder.
    if (result.done || !result.value.containerName) throw new Fault('other', 'the answer is not a listing of blobs');
    const { segment, continuationToken } = result.value;
    return {
      objects: segment.blobItems.map(({ name, properties }) => ({
        key: name,
        size: properties.contentLength ?? 0,
        modified: properties.lastModified,
        etag: properties.etag,
      })),
      prefixes: (segment.blobPrefixes ?? []).map(({ name }) => name),
      next: continuationToken || undefined,
    };
  }

  async put(key: string, bytes: Uint8Array, how: Parameters<Bucket['put']>[2], abortSignal: AbortSignal) {
    const conditions = how.ifAbsent ? { ifNoneMatch: '*' } : {};
    await this.#client
      .getBlockBlobClient(key)
      .upload(asBody(bytes), bytes.length, { abortSignal, conditions, metadata: { [WRITER]: how.writer } })
      .catch(fail);
  }

  async startUpload(key: string, writer: string): Promise<Upload> {
    const blob = this.#client.getBlockBlobClient(key);
    const blocks: string[] = [];
    return {
      async send(part, bytes, abortSignal) {
        // All of a blob's block ids must be of one length, and two writers' must differ.
        const id = btoa(`${writer}-${String(part).padStart(5, '0')}`);
        await blob.stageBlock(id, asBody(bytes), bytes.length, { abortSignal }).catch(fail);
        blocks[part - 1] = id;
      },
      async complete(abortSignal) {
        await blob.commitBlockList(blocks, { abortSignal, metadata: { [WRITER]: writer } }).catch(fail);
      },
    };
  }

  async delete(key: string, abortSignal: AbortSignal): Promise<void> {
    await this.#client.getBlobClient(key).delete({ abortSignal }).catch(fail);
  }
}

/** Given a view that is not a `Buffer`, the client sends all of the memory behind it. */
const asBody = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
