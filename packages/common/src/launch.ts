/** The program that a process belongs to, as files on that process's own machine. */
export interface ProgramFiles {
  /** The bundle. A program that was not started by `submit` has none. */
  readonly bundlePath: string | undefined;
  /** The folder that holds the `--files`, each under its base name. */
  readonly filesDir: string | undefined;
}

/** Where a process listens, and the host by which others reach it if that is another. */
export interface Binding {
  readonly host: string;
  readonly advertiseHost?: string | undefined;
}

/** All that an executor needs in order to start. */
export interface ExecutorLaunch extends ProgramFiles, Binding {
  readonly appId: string;
  /** Never used twice within an application. */
  readonly executorId: string;
  readonly workerId: string;
  /** `host:port`. */
  readonly driverAddress: string;
  readonly cores: number;
  /** For the whole process. The executor divides it between its threads' heaps and its blocks. */
  readonly memoryBytes: number;
  /** A folder of its own for spilled data. Whoever launched the executor removes it. */
  readonly scratchDir: string;
  readonly conf: Readonly<Record<string, string>>;
}
