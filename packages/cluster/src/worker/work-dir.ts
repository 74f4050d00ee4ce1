import { constants } from 'node:fs';
import { copyFile, mkdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Artifact, ArtifactChunk, Launch, Program } from '@millrace/common/generated/cluster';
import { ArtifactStore } from '../artifacts/store.js';
import { artifactsOf, uploadMissing } from '../artifacts/transfer.js';
import { removeUnused } from '../cleanup.js';
import type { MasterClient } from '../client/connect.js';
import { plainName } from '../ids.js';

export type Download = (artifact: Artifact) => AsyncIterable<ArtifactChunk>;

/** The folder of one process. The logs and `files` outlast it. */
export interface ProcessFolder {
  readonly stdout: string;
  readonly stderr: string;
  /** Its working directory, which holds its own copy of the `--files`. */
  readonly files: string;
  readonly bundle: string;
  readonly scratch: string;
  readonly progress: string;
}

/** A worker's folder: a cache of artifacts, and a folder for each process. */
export class WorkDir {
  readonly #root: string;
  readonly #cache: ArtifactStore;
  readonly #downloads = new Map<string, Promise<void>>();

  constructor(root: string) {
    this.#root = root;
    this.#cache = new ArtifactStore(join(root, 'artifacts'));
  }

  folderOf(processId: string): ProcessFolder {
    const at = (name: string): string => join(this.#root, 'processes', plainName(processId), name);
    return {
      stdout: at('stdout'),
      stderr: at('stderr'),
      files: at('files'),
      bundle: at('bundle'),
      scratch: at('scratch'),
      progress: at('progress'),
    };
  }

  /** Lays the program out for a process. Resolves to the path of its bundle. */
  async prepare(folder: ProcessFolder, program: Program | undefined, download: Download): Promise<string | undefined> {
    for (const dir of [folder.files, folder.bundle, folder.scratch]) await mkdir(dir, { recursive: true });
    for (const file of program?.files ?? []) await this.#copy(file, folder.files, download);
    return program?.bundle && this.#copy(program.bundle, folder.bundle, download);
  }

  /** Gives a master what it lacks of these programs. One without records needs them to start their processes elsewhere. */
  async share(master: MasterClient['call'], programs: readonly (Program | undefined)[]): Promise<void> {
    const cached = programs.flatMap(artifactsOf).filter((artifact) => this.#cache.has(artifact));
    if (cached.length > 0) await uploadMissing(master, cached, (artifact) => this.#cache.pathOf(artifact));
  }

  /** Removes what only a running process needs. */
  async release(folder: ProcessFolder): Promise<void> {
    for (const dir of [folder.bundle, folder.scratch]) await rm(dir, { recursive: true, force: true });
  }

  /** Removes the folders of ended processes, and the artifacts, that have not been used since `beforeMs`. */
  async removeUnused(running: readonly Launch[], beforeMs: number): Promise<void> {
    await removeUnused(
      join(this.#root, 'processes'),
      new Set(running.map(({ processId }) => plainName(processId))),
      beforeMs,
    );
    await this.#cache.removeUnused(
      running.flatMap(({ role }) => artifactsOf(role?.value.spec?.program)),
      beforeMs,
    );
  }

  /** A copy, since a process may write to its files. */
  async #copy(artifact: Artifact, dir: string, download: Download): Promise<string> {
    const path = join(dir, plainName(artifact.name));
    const { hash } = artifact;
    if (!this.#downloads.has(hash) && !this.#cache.has(artifact)) {
      const stored = this.#cache.put(artifact, download(artifact)).finally(() => this.#downloads.delete(hash));
      this.#downloads.set(hash, stored);
    }
    await this.#downloads.get(hash);
    await copyFile(this.#cache.pathOf(artifact), path, constants.COPYFILE_FICLONE);
    return path;
  }
}
