import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { deferred, MIB, MillraceError } from '@millrace/common';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { localLinkPair, RpcClient, RpcServer } from './index.js';

const Text = {
  encode: (text) => ({ finish: () => Buffer.from(text.value) }),
  decode: (bytes) => ({ value: Buffer.from(bytes).toString() }),
};
const method = (name, requestStream, responseStream) => ({
  name,
  requestType: Text,
  responseType: Text,
  requestStream,
  responseStream,
});
const SERVICE = {
  fullName: 'test.Service',
  methods: {
    ask: method('Ask', false, false),
    download: method('Download', false, true),
    upload: method('Upload', true, false),
    link: method('Link', true, true),
  },
};
const refusal = () => new MillraceError('REFUSED', 'No, ☃.', { hint: 'Ask nicely.' });
const REFUSAL = { code: 'REFUSED', message: 'No, ☃.', hint: 'Ask nicely.' };

function clientOf(address) {
  const client = new RpcClient(SERVICE, address);
  onTestFinished(() => client.close());
  return client;
}

async function serve(handlers) {
  const unused = () => expect.unreachable();
  const server = new RpcServer().serve(SERVICE, {
    ask: unused,
    download: unused,
    upload: unused,
    link: unused,
    ...handlers,
  });
  const address = await server.listen('127.0.0.1', 0);
  onTestFinished(() => server.close());
  return { server, address, client: clientOf(address) };
}

function record(link) {
  const closed = deferred();
  const heard = [];
  link.listen({ onMessage: ({ value }) => heard.push(value), onClose: closed.resolve });
  return { link, heard, closed: closed.promise };
}

async function drain(messages, into = []) {
  for await (const { value } of messages) into.push(value);
  return into;
}

describe('a unary call', () => {
  it('carries a large message, and an error with its code and hint', async () => {
    const { client } = await serve({ ask: (text) => (text.value ? text : Promise.reject(refusal())) });
    const value = 'é'.repeat(4 * MIB);
    expect((await client.call.ask({ value })).value === value).toBe(true);
    await expect(client.call.ask({ value: '' })).rejects.toMatchObject(REFUSAL);
  });

  it('says plainly when the peer is slow or gone', async () => {
    const { client, server, address } = await serve({ ask: () => new Promise(() => {}) });
    await expect(client.call.ask({ value: '' }, { timeoutMs: 50 })).rejects.toMatchObject({
      code: 'UNREACHABLE',
      message: `Cannot reach ${address}: it did not answer in time.`,
    });
    await server.close();
    await expect(clientOf(address).call.ask({ value: '' })).rejects.toThrow('the connection was refused');
  });
});

describe('a download', () => {
  it('delivers in order, and what came before an error', async () => {
    const { client } = await serve({
      async *download({ value }) {
        yield* ['a', 'b', 'c'].map((value) => ({ value }));
        if (value === 'fail') throw refusal();
      },
    });
    expect(await drain(client.call.download({ value: '' }))).toEqual(['a', 'b', 'c']);
    const heard = [];
    await expect(drain(client.call.download({ value: 'fail' }), heard)).rejects.toMatchObject(REFUSAL);
    expect(heard).toEqual(['a', 'b', 'c']);
  });

  it('holds an endless source back, and ends it when the reader leaves', async () => {
    const ended = deferred();
    const { client } = await serve({
      *download() {
        let sent = 0;
        try {
          for (; ; sent++) yield { value: 'x'.repeat(MIB) };
        } finally {
          ended.resolve(sent);
        }
      },
    });
    for await (const _ of client.call.download({ value: '' })) break;
    expect(await ended.promise).toBeLessThan(100);
  });

  it('fails, rather than ends, when the server goes or the caller aborts', async () => {
    const { client, server } = await serve({
      async *download(_, cancelled) {
        yield { value: 'a' };
        await once(cancelled, 'abort');
      },
    });
    const abort = new AbortController();
    for (const cut of [() => abort.abort(), () => server.close()]) {
      const signal = abort.signal.aborted ? undefined : abort.signal;
      const read = async () => {
        for await (const _ of client.call.download({ value: '' }, { signal })) cut();
      };
      await expect(read()).rejects.toMatchObject({ code: 'UNREACHABLE' });
    }
  });
});

describe('an upload', () => {
  it('arrives whole, or is refused midway', async () => {
    const { client } = await serve({
      async upload(parts) {
        let value = '';
        for await (const part of parts) {
          if (part.value.length > 1) throw refusal();
          value += part.value;
        }
        return { value };
      },
    });
    expect(await client.call.upload([{ value: 'a' }, { value: 'b' }])).toEqual({ value: 'ab' });
    function* endless() {
      for (;;) yield { value: 'x'.repeat(65_536) };
    }
    await expect(client.call.upload(endless())).rejects.toMatchObject(REFUSAL);
  });

  it('fails with the error of its source, and lets the handler go', async () => {
    const [started, released] = [deferred(), deferred()];
    const { client } = await serve({
      async upload(parts) {
        try {
          for await (const _ of parts) started.resolve();
          return { value: '' };
        } finally {
          released.resolve(true);
        }
      },
    });
    async function* broken() {
      yield { value: 'a' };
      await started.promise;
      throw refusal();
    }
    await expect(client.call.upload(broken())).rejects.toMatchObject(REFUSAL);
    expect(await released.promise).toBe(true);
  });
});

async function remotePair(through = async (address) => address) {
  const accepted = deferred();
  const { address } = await serve({ link: (link) => accepted.resolve(record(link)) });
  const client = clientOf(await through(address));
  const near = record(client.call.link());
  return { near, far: await accepted.promise, client };
}

describe('a link', () => {
  const localPair = () => {
    const [near, far] = localLinkPair().map(record);
    return { near, far };
  };

  it.each([
    ['the client', remotePair, 'near', 'far'],
    ['the server', remotePair, 'far', 'near'],
    ['a local end', localPair, 'near', 'far'],
  ])('delivers all that %s sent before it closed', async (_, pair, from, to) => {
    const ends = await pair();
    const values = Array.from({ length: 2000 }, (_, index) => String(index).repeat(100));
    for (const value of values) ends[from].link.send({ value });
    ends[from].link.close();
    ends[from].link.send({ value: 'late' });
    expect(await ends[to].closed).toBeUndefined();
    expect(ends[to].heard).toEqual(values);
  });

  it('tells both ends of a cut connection', async () => {
    const sockets = [];
    const { near, far } = await remotePair(async (address) => {
      const proxy = createServer((socket) => {
        const upstream = connect(Number(address.split(':')[1]), '127.0.0.1');
        sockets.push(socket, upstream);
        socket.pipe(upstream).pipe(socket);
      });
      onTestFinished(() => proxy.close());
      await once(proxy.listen(0, '127.0.0.1'), 'listening');
      return `127.0.0.1:${proxy.address().port}`;
    });
    for (const socket of sockets) socket.destroy();
    expect(await near.closed).toMatchObject({ code: 'UNREACHABLE' });
    expect(await far.closed).toMatchObject({ code: 'UNREACHABLE' });
  });

  it('tells the server when the client is closed', async () => {
    const { far, client } = await remotePair();
    client.close();
    expect(await far.closed).toMatchObject({ code: 'UNREACHABLE' });
  });
});

describe('a server', () => {
  it('names a taken port, and refuses an address beyond loopback', async () => {
    const { address } = await serve({});
    const port = Number(address.split(':')[1]);
    await expect(new RpcServer().listen('127.0.0.1', port)).rejects.toMatchObject({ code: 'CANNOT_LISTEN' });
    await expect(new RpcServer().listen('192.0.2.1', 0)).rejects.toMatchObject({ code: 'NOT_LOOPBACK' });
  });

  it('holds the process, like its client, only while it is referenced', async () => {
    const holding = () => process.getActiveResourcesInfo().filter((kind) => kind.startsWith('TCP')).length;
    await vi.waitUntil(() => holding() === 0, 10_000);
    const { server, client } = await serve({ link: (link) => record(link).link.send({ value: 'hello' }) });
    const greeted = async () => {
      const { heard } = record(client.call.link());
      await vi.waitUntil(() => heard.length > 0, 10_000);
    };
    await greeted();
    expect(holding()).toBe(3);
    server.unref();
    client.unref();
    await greeted();
    expect(holding()).toBe(0);
    server.ref();
    client.ref();
    expect(holding()).toBe(3);
  });
});
