// Reads what JavaScript hides about a function, through an inspector session on this same thread. Such a session
// answers synchronously, opens no port and prints nothing.
import type { Debugger, Runtime, Session } from 'node:inspector';
import { invariant, MillraceError, required } from '@millrace/common';
import type { AnyFunction, Position } from './format.js';

export interface Scope {
  /** `Module`, `Block`, `Closure (name)` and so on. */
  readonly description: string;
  readonly object: Readonly<Record<string, unknown>>;
}

export interface Internals {
  /** Of the parameter list. Unset for native and bound functions. */
  readonly location: (Position & { readonly scriptId: string }) | undefined;
  /** Innermost first, without the global one. */
  readonly scopes: readonly Scope[];
  readonly bound: { readonly target: AnyFunction; readonly self: unknown; readonly args: unknown[] } | undefined;
  /** A class's static `#private` fields. */
  readonly privates: ReadonlyMap<string, unknown>;
}

export interface Script {
  readonly id: string;
  readonly url: string;
  readonly sourceMapUrl: string | undefined;
  readonly isModule: boolean;
  readonly length: number;
}

interface Properties {
  internalProperties?: Runtime.InternalPropertyDescriptor[];
  privateProperties?: Runtime.InternalPropertyDescriptor[];
}

const GROUP = 'millrace';
const TRAY_KEY = 'millrace.inspectorTray';
const TRAY = `globalThis[Symbol.for('${TRAY_KEY}')]`;
/** Only bounds a pause that never comes. */
const PAUSE_TIMEOUT_MS = 30_000;
const MAX_STEPS = 16;

/** Values pass between this code and the inspector by being put here. */
const tray: { given?: unknown; args?: unknown; taken?: unknown[] | undefined } = {};
let session: Session | undefined;
let trayId: string | undefined;
let scripts = new Map<string, Script>();

function post<T>(method: string, params: object = {}): T {
  if (session === undefined) connect();
  let answer: { error: Error | null; result: unknown } | undefined;
  session?.post(method, params, (error, result) => {
    answer = { error, result };
  });
  invariant(answer, 'the inspector answers at once');
  if (answer.error) throw explained(answer.error);
  return answer.result as T;
}

/** Node expects to die of a signal that a process sends itself and does not handle, so it shuts the inspector first. */
function explained(cause: Error): Error {
  if (!/Cannot find (default execution )?context/.test(cause.message)) return cause;
  return new MillraceError('NO_INSPECTOR', 'Functions cannot be sent to tasks: Node has shut its inspector.', {
    hint: 'That follows process.kill(process.pid, signal) if the signal has no listener. Add one with process.on, or send the signal from another process.',
    cause,
  });
}

function connect(): void {
  try {
    const opened = new (process.getBuiltinModule('node:inspector').Session)();
    opened.connect();
    session = opened;
  } catch (cause) {
    throw new MillraceError('NO_INSPECTOR', 'Functions cannot be sent to tasks: node:inspector is not available.', {
      hint: 'Use a standard build of Node.js, without the permission model.',
      cause,
    });
  }
}

/** Evaluated code can reach only globals, so the tray is one for the length of `use`. */
function withGlobalTray<T>(use: () => T): T {
  Reflect.set(globalThis, Symbol.for(TRAY_KEY), tray);
  try {
    return use();
  } finally {
    Reflect.deleteProperty(globalThis, Symbol.for(TRAY_KEY));
  }
}

function callOnTray(functionDeclaration: string, args: Runtime.CallArgument[] = []): string | undefined {
  type Answer = { result: Runtime.RemoteObject };
  trayId ??= withGlobalTray(() => post<Answer>('Runtime.evaluate', { expression: TRAY })).result.objectId;
  const params = { objectId: trayId, functionDeclaration, arguments: args, objectGroup: GROUP };
  return post<Answer>('Runtime.callFunctionOn', params).result.objectId;
}

function withRemote<T>(value: object, use: (objectId: string | undefined) => T): T {
  tray.given = value;
  try {
    return use(callOnTray('function () { return this.given; }'));
  } finally {
    tray.given = tray.args = tray.taken = undefined;
    post('Runtime.releaseObjectGroup', { objectGroup: GROUP });
  }
}

function toLocal(properties: readonly Runtime.InternalPropertyDescriptor[]): Map<string, unknown> {
  const args = properties.map(({ value: remote }) => {
    if (remote?.objectId) return { objectId: remote.objectId };
    return remote?.unserializableValue ? { unserializableValue: remote.unserializableValue } : { value: remote?.value };
  });
  callOnTray('function (...values) { this.taken = values; }', args);
  return new Map(properties.map(({ name }, index) => [name, tray.taken?.[index]]));
}

export function inspectFunction(fn: AnyFunction): Internals {
  return withRemote(fn, (objectId) => {
    const found = post<Properties>('Runtime.getProperties', { objectId, ownProperties: true });
    const internal = found.internalProperties ?? [];
    const at: Debugger.Location | undefined = internal.find(({ name }) => name === '[[FunctionLocation]]')?.value
      ?.value;
    const wanted = internal.filter(({ name }) => /Scopes|Target|Bound/.test(name));
    const values = toLocal([...wanted, ...(found.privateProperties ?? [])]);
    const target = values.get('[[TargetFunction]]') as AnyFunction | undefined;
    const list = (name: string) => Array.from((values.get(name) ?? []) as ArrayLike<unknown>);
    return {
      location: at && { scriptId: at.scriptId, line: at.lineNumber, column: at.columnNumber ?? 0 },
      scopes: (list('[[Scopes]]') as Scope[]).filter((scope) => scope.description !== 'Global'),
      bound: target && { target, self: values.get('[[BoundThis]]'), args: list('[[BoundArgs]]') },
      privates: values,
    };
  });
}

/** The debugger is on only for the length of `use`, so it slows no other code. It lists the scripts as it starts. */
function withDebugger<T>(use: () => T): T {
  if (session === undefined) connect();
  const listed = new Map<string, Script>();
  const onScript = ({ params }: { params: Debugger.ScriptParsedEventDataType }) => {
    const { scriptId: id, url, sourceMapURL, isModule = false, length = 0 } = params;
    listed.set(id, scripts.get(id) ?? { id, url, sourceMapUrl: sourceMapURL || undefined, isModule, length });
  };
  session?.on('Debugger.scriptParsed', onScript);
  try {
    post('Debugger.enable');
    scripts = listed;
    return use();
  } finally {
    session?.off('Debugger.scriptParsed', onScript);
    post('Debugger.disable');
  }
}

/** Takes milliseconds for a script that was loaded since the last call. */
export function findScript(id: string): Script {
  if (!scripts.has(id)) withDebugger(() => undefined);
  if (!scripts.has(id)) scripts.set(id, { id, url: '', sourceMapUrl: undefined, isModule: false, length: 0 });
  return required(scripts.get(id), 'the script');
}

/** The text that V8 ran, which under a loader is not the text on disk. */
export function scriptText({ id }: Script): string {
  return withDebugger(() => post<{ scriptSource: string }>('Debugger.getScriptSource', { scriptId: id }).scriptSource);
}

/** Satisfies any parameter pattern, so that no default value is evaluated and no destructuring throws. */
const ANYTHING: object = new Proxy({}, { get: (_, key) => (key === Symbol.iterator ? anythings : ANYTHING) });
const anythings = () => new Array<object>(256).fill(ANYTHING).values();

/**
 * An arrow's `this`, which scopes do not list. The debugger steps into a call of the arrow, reads the paused frame, and
 * ends the call before its first statement. A breakpoint would not do: V8 may put it in a default value, which is
 * skipped. Takes milliseconds.
 */
export function readLexicalThis(arrow: AnyFunction): { value: unknown } | undefined {
  const { location } = inspectFunction(arrow);
  const isArrow = ({ functionLocation: at }: Debugger.CallFrame) =>
    at && at.scriptId === location?.scriptId && at.lineNumber === location.line && at.columnNumber === location.column;
  let steps = 0;
  const onPause = ({ params: { callFrames } }: { params: Debugger.PausedEventDataType }) => {
    // Only the frames above the call: the arrow may be running further down the stack too.
    const call = callFrames.findIndex(({ functionName }) => functionName === 'millraceProbe');
    const frame = callFrames.slice(0, Math.max(call, 0)).find(isArrow);
    if (!frame && call >= 0 && steps++ < MAX_STEPS) {
      post('Debugger.stepInto');
      return;
    }
    try {
      const expression = `void (${TRAY}.taken = [this])`;
      if (frame) post('Debugger.evaluateOnCallFrame', { callFrameId: frame.callFrameId, expression });
    } finally {
      post('Debugger.resume', { terminateOnResume: true });
    }
  };
  const probe = () => {
    Object.assign(tray, { given: arrow, args: anythings() });
    session?.on('Debugger.paused', onPause);
    try {
      const expression = `(function millraceProbe({ given, args }) { debugger; given(...args); })(${TRAY})`;
      // With a timeout, V8 confines the termination to this evaluation.
      post('Runtime.evaluate', { expression, timeout: PAUSE_TIMEOUT_MS, returnByValue: true });
    } catch (error) {
      if (steps === 0) throw error;
    } finally {
      session?.off('Debugger.paused', onPause);
    }
    return tray.taken && { value: tray.taken[0] };
  };
  try {
    return withDebugger(() => withGlobalTray(probe));
  } finally {
    tray.given = tray.args = tray.taken = undefined;
  }
}
