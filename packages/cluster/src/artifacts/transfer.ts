// How a program gets from the submitter to the master, and from there to workers.
import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { formatSize, MillraceError, type ProgramFiles, required } from '@millrace/common';
import type {
  Artifact,
  ArtifactChunk,
  Greeting,
  MasterDefinition,
  Program,
  UploadPart,
} from '@millrace/common/generated/cluster';
import type { Calls, Handlers } from '@millrace/rpc';
import { plainName } from '../ids.js';
import type { ArtifactStore } from './store.js';

const CHUNK_BYTES = 256 * 1024;

type Transfers = 'greet' | 'findMissing' | 'upload' | 'download';

async function* chunksOf(path: string): AsyncIterable<ArtifactChunk> {
  for await (const data of createReadStream(path, { highWaterMark: CHUNK_BYTES })) yield { data };
}

function admit({ name, sizeBytes }: Omit<Artifact, 'hash'>, maxBytes: number): void {
  plainName(name);
  if (sizeBytes <= maxBytes) return;
  const message = `${name} is ${formatSize(sizeBytes)}, and the master takes files of up to ${formatSize(maxBytes)}.`;
  throw new MillraceError('UPLOAD_TOO_LARGE', message, {
    hint: 'Read large data from shared storage, or start the master with a higher deploy.maxUploadSize.',
  });
}

/** The master's side. */
export function artifactHandlers(
  store: ArtifactStore,
  maxBytes: number,
  standing = (): Omit<Greeting, 'maxUploadBytes'> => ({ term: 0 }),
): Pick<Handlers<MasterDefinition>, Transfers> {
  return {
    greet: () => ({ maxUploadBytes: maxBytes, ...standing() }),
    findMissing: ({ artifacts }) => ({ artifacts: artifacts.filter((artifact) => !store.has(artifact)) }),
    async upload(parts) {
      const rest = parts[Symbol.asyncIterator]();
      const first: UploadPart | undefined = (await rest.next()).value;
      if (!first?.artifact) throw new MillraceError('BAD_ARTIFACT', 'An upload starts with its size and hash.');
      admit(first.artifact, maxBytes);
      const all = async function* (): AsyncIterable<ArtifactChunk> {
        yield first;
        yield* { [Symbol.asyncIterator]: () => rest };
      };
      await store.put(first.artifact, all());
      return {};
    },
    download(artifact) {
      if (store.has(artifact)) return chunksOf(store.pathOf(artifact));
      throw new MillraceError('NO_SUCH_ARTIFACT', `The master does not hold ${artifact.name}.`);
    },
  };
}

async function describe(path: string): Promise<Artifact> {
  const hash = createHash('sha256');
  let sizeBytes = 0;
  for await (const { data } of chunksOf(path)) {
    hash.update(data);
    sizeBytes += data.length;
  }
  return { hash: hash.digest('hex'), sizeBytes, name: basename(path) };
}

/** The submitter's side. Sends only what the master lacks. */
export async function uploadProgram(
  master: Pick<Calls<MasterDefinition>, Transfers>,
  { bundlePath, filesDir }: ProgramFiles,
): Promise<Program> {
  const { maxUploadBytes } = await master.greet({});
  const paths = new Map<string, string>();
  const add = async (path: string): Promise<Artifact> => {
    admit({ name: basename(path), sizeBytes: (await stat(path)).size }, maxUploadBytes);
    const artifact = await describe(path);
    paths.set(artifact.hash, path);
    return artifact;
  };
  const bundle = bundlePath === undefined ? undefined : await add(bundlePath);
  const files: Artifact[] = [];
  if (filesDir !== undefined) for (const name of await readdir(filesDir)) files.push(await add(join(filesDir, name)));

  await uploadMissing(master, artifactsOf({ bundle, files }), ({ hash }) => required(paths.get(hash), hash));
  return { bundle, files };
}

export function artifactsOf(program: Program | undefined): Artifact[] {
  return [...(program?.bundle ? [program.bundle] : []), ...(program?.files ?? [])];
}

export async function uploadMissing(
  master: Pick<Calls<MasterDefinition>, Transfers>,
  artifacts: Artifact[],
  pathOf: (artifact: Artifact) => string,
): Promise<void> {
  const missing = await master.findMissing({ artifacts });
  for (const artifact of new Map(missing.artifacts.map((one) => [one.hash, one])).values()) {
    const parts = async function* (): AsyncIterable<UploadPart> {
      yield { artifact, data: new Uint8Array() };
      yield* chunksOf(pathOf(artifact));
    };
    await master.upload(parts());
  }
}
