import { join } from 'node:path';
import { cachedTool } from './cache.js';
import { freePort, type Service, startServer } from './service.js';

const VERSION = '5.2.5';
const locate = () =>
  cachedTool(`moto-${VERSION}`, [
    ['python3', '-m', 'venv', '.'],
    ['bin/python', '-m', 'pip', 'install', '--quiet', `moto[s3]==${VERSION}`, 'flask', 'flask-cors'],
  ]);

/** moto checks a write's condition and stores the object in two steps. One request at a time makes them one, as on S3. */
const SERVER = `
import io, logging, sys, threading
from moto.moto_server.werkzeug_app import create_backend_app
from werkzeug.serving import run_simple

s3, controls, lock = create_backend_app('s3'), create_backend_app('moto_api'), threading.Lock()

def serve(request, respond):
    request['wsgi.input'] = io.BytesIO(request['wsgi.input'].read(int(request.get('CONTENT_LENGTH') or 0)))
    with lock:
        return (controls if request['PATH_INFO'].startswith('/moto-api/') else s3)(request, respond)

logging.getLogger('werkzeug').setLevel(logging.WARNING)
run_simple('127.0.0.1', int(sys.argv[1]), serve, threaded=True)`;

/** moto, with the bucket `millrace`. Its address is the endpoint. It takes any credentials, and keeps objects in memory. */
export const s3: Service = {
  install: async () => void (await locate()),

  async start(folder) {
    const port = String(await freePort());
    const address = `http://127.0.0.1:${port}`;
    return startServer({
      address,
      command: join(await locate(), 'bin/python'),
      args: ['-c', SERVER, port],
      options: { cwd: folder, env: { ...process.env, AWS_EC2_METADATA_DISABLED: 'true' } },
      logFile: join(folder, 'moto.log'),
      isReady: async () => (await fetch(`${address}/millrace`, { method: 'PUT' })).ok,
    });
  },
};
