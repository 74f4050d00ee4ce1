// What answers at a master's port: the shell while the master leads, and a refusal while it is a standby.
import { MillraceError, toErrorInfo } from '@millrace/common';
import type { Greeting, MasterDefinition } from '@millrace/common/generated/cluster';
import type { Handlers } from '@millrace/rpc';
import { MasterConsole, type MasterObserver } from './console.js';
import type { Records } from './records.js';
import { MasterShell, type ShellOptions } from './shell.js';
import type { ClusterState } from './state.js';

type Duties = MasterConsole['commands'] & Pick<Handlers<MasterDefinition>, 'attachWorker' | 'attachApplication'>;
type Settings = Omit<ShellOptions, 'state' | 'records' | 'term'>;

export class Office {
  readonly #settings: Settings;
  readonly #observer: MasterObserver | undefined;
  #holder: { readonly shell: MasterShell; readonly console: MasterConsole; readonly term: number } | undefined;
  #vacantBecause = 'it is starting';

  constructor(settings: Settings, observer: MasterObserver | undefined) {
    this.#observer = observer;
    this.#settings = settings;
  }

  /** Unset while this master leads. */
  get standbyBecause(): string | undefined {
    return this.#holder ? undefined : this.#vacantBecause;
  }

  /** Throws `NOT_LEADER` on a standby. Each term has its own shell, so ask again for each request. */
  get shell(): MasterShell {
    if (this.#holder) return this.#holder.shell;
    throw this.#refusal();
  }

  get standing(): Pick<Greeting, 'term' | 'standbyBecause'> {
    return { term: this.#holder?.term ?? 0, standbyBecause: this.standbyBecause };
  }

  /** Resolves once the master acts on this state. The term is 0 for one that was not elected. */
  async take(state: ClusterState, records: Records | undefined, term = 0): Promise<MasterShell> {
    const shell = new MasterShell({ ...this.#settings, state, records, term });
    await shell.onceStored(undefined);
    this.#holder = { shell, console: new MasterConsole(shell, this.#observer), term };
    return shell;
  }

  leave(because: string): void {
    this.#holder?.shell.close();
    this.#holder = undefined;
    this.#vacantBecause = because;
  }

  handlers(): Duties {
    const commands = () => {
      if (this.#holder) return this.#holder.console.commands;
      throw this.#refusal();
    };
    return {
      attachWorker: (link) => {
        if (this.#holder) return this.#holder.shell.attachWorker(link);
        link.send({ message: { $case: 'refused', value: { ...toErrorInfo(this.#refusal()), frames: [] } } });
        link.close();
      },
      attachApplication: (link) =>
        this.#holder ? this.#holder.shell.attachApplication(this.#holder.console.tap(link)) : link.close(),
      submitDriver: (spec) => commands().submitDriver(spec),
      replaceDriver: (replacement) => commands().replaceDriver(replacement),
      watchDriver: (subject, cancelled) => commands().watchDriver(subject, cancelled),
      kill: (subject) => commands().kill(subject),
      stop: (subject) => commands().stop(subject),
      reportExit: (exit) => commands().reportExit(exit),
      getStatus: (request) => commands().getStatus(request),
      readLog: (request, cancelled) => commands().readLog(request, cancelled),
    };
  }

  #refusal(): MillraceError {
    return new MillraceError('NOT_LEADER', `This master is a standby: ${this.#vacantBecause}.`);
  }
}
