/** The shapes that the code generator gives to the messages and services of `proto/`. */
export interface MessageType<T> {
  encode(message: T): { finish(): Uint8Array };
  decode(bytes: Uint8Array): T;
}

export interface MethodDefinition {
  readonly name: string;
  readonly requestType: MessageType<unknown> | MessageType<never>;
  readonly requestStream: boolean;
  readonly responseType: MessageType<unknown> | MessageType<never>;
  readonly responseStream: boolean;
}

export interface ServiceDefinition {
  readonly fullName: string;
  readonly methods: Readonly<Record<string, MethodDefinition>>;
}

/** One end of a long-lived two-way stream. Messages arrive in order, and none arrives after the close. */
export interface Link<Out, In> {
  /** Does nothing once the link is closed. */
  send(message: Out): void;
  /** Delivers what was sent, then ends the link. The other end hears `onClose`; this end hears nothing more. */
  close(): void;
  /** Call it once, before yielding to the event loop. */
  listen(listener: LinkListener<In>): void;
}

export interface LinkListener<In> {
  onMessage(message: In): void;
  /** The other end closed the link (no error), or it broke. */
  onClose(error: Error | undefined): void;
}

type RequestOf<M extends MethodDefinition> = ReturnType<M['requestType']['decode']>;
type ResponseOf<M extends MethodDefinition> = ReturnType<M['responseType']['decode']>;

/** Picks by a method's kind: unary, download, upload or link. */
type ByKind<M extends MethodDefinition, Unary, Download, Upload, Both> = M['requestStream'] extends true
  ? M['responseStream'] extends true
    ? Both
    : Upload
  : M['responseStream'] extends true
    ? Download
    : Unary;

/**
 * What a server implements. An error that a handler throws reaches the caller with its code and hint. An upload that
 * its sender abandons can look like one that ended, since Node ends a stream before it resets it: so an upload must
 * declare its own size or hash, and its handler must check that.
 */
export type Handlers<S extends ServiceDefinition> = {
  [Name in keyof S['methods']]: S['methods'][Name] extends infer M extends MethodDefinition
    ? ByKind<
        M,
        (request: RequestOf<M>) => ResponseOf<M> | Promise<ResponseOf<M>>,
        (request: RequestOf<M>, cancelled: AbortSignal) => AsyncIterable<ResponseOf<M>> | Iterable<ResponseOf<M>>,
        (requests: AsyncIterable<RequestOf<M>>) => Promise<ResponseOf<M>>,
        (link: Link<ResponseOf<M>, RequestOf<M>>) => void
      >
    : never;
};

export interface CallOptions {
  /** For the whole call. Unary calls default to 30 s; streams have none. */
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal;
}

/** What a client calls. A peer that cannot be reached, or is too slow, gives the code `UNREACHABLE`. */
export type Calls<S extends ServiceDefinition> = {
  [Name in keyof S['methods']]: S['methods'][Name] extends infer M extends MethodDefinition
    ? ByKind<
        M,
        (request: RequestOf<M>, options?: CallOptions) => Promise<ResponseOf<M>>,
        (request: RequestOf<M>, options?: CallOptions) => AsyncIterable<ResponseOf<M>>,
        (
          requests: AsyncIterable<RequestOf<M>> | Iterable<RequestOf<M>>,
          options?: CallOptions,
        ) => Promise<ResponseOf<M>>,
        () => Link<RequestOf<M>, ResponseOf<M>>
      >
    : never;
};
