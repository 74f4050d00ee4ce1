// Spark's `/json` and its REST submission protocol. As there, an unknown id is a 200 with `success: false`.
import { fileURLToPath } from 'node:url';
import { errorCode, errorMessage, formatError, fromErrorInfo, MillraceError, VERSION } from '@millrace/common';
import type { FastifyInstance, FastifyReply } from 'fastify';
import type { MasterBackend } from './master-backend.js';
import type { SparkSite, SubmissionRequest } from './site.js';
import { driverState, masterJson } from './spark-json.js';

const KNOWN_FIELDS = ['action', 'appResource', 'mainClass', 'appArgs', 'sparkProperties', 'clientSparkVersion'];

interface Submission {
  Params: { version: string; id: string };
  Body: string | undefined;
}

const malformed = (problem: string): MillraceError => new MillraceError('BAD_REQUEST', `Malformed request: ${problem}`);
const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);
const isScalar = (value: unknown): boolean => ['string', 'number', 'boolean'].includes(typeof value);

function pathOf(appResource: unknown): string {
  if (typeof appResource !== 'string' || appResource === '') throw malformed('appResource must name the program.');
  if (!/^[a-z][a-z\d+.-]+:/i.test(appResource)) return appResource;
  try {
    return fileURLToPath(appResource);
  } catch {
    throw malformed('appResource must be a path on the master, or a file: URL.');
  }
}

/** Fields that have no effect come back as `unknownFields`. */
function parseSubmission(text: string | undefined): { request: SubmissionRequest; unknownFields: string[] } {
  let body: unknown;
  try {
    body = JSON.parse(text?.replace(/^\uFEFF/, '') ?? '');
  } catch {
    throw malformed('the body is not JSON.');
  }
  if (!isObject(body) || body.action !== 'CreateSubmissionRequest')
    throw malformed("action must be 'CreateSubmissionRequest'.");
  const [args, properties, mainClass] = [body.appArgs ?? [], body.sparkProperties ?? {}, body.mainClass ?? ''];
  if (!Array.isArray(args) || !args.every(isScalar)) throw malformed('appArgs must be a list of strings.');
  if (!isObject(properties) || !Object.values(properties).every(isScalar))
    throw malformed('sparkProperties must map keys to strings.');
  if (typeof mainClass !== 'string') throw malformed('mainClass must be the name of an export.');
  const conf = Object.fromEntries(Object.entries(properties).map(([key, value]) => [key, String(value)]));
  // Scripts are submitted to Spark under the name of its own launcher.
  const mainExport = mainClass === '' || mainClass.startsWith('org.apache.spark.') ? undefined : mainClass;
  const unused = Object.entries(body).filter(
    ([field, value]) => !KNOWN_FIELDS.includes(field) && !(isObject(value) && Object.keys(value).length === 0),
  );
  return {
    request: { entry: pathOf(body.appResource), mainExport, args: args.map(String), conf },
    unknownFields: unused.map(([field]) => field),
  };
}

async function create({ master, submit }: SparkSite, body: string | undefined): Promise<object> {
  const { request, unknownFields } = parseSubmission(body);
  if (!master.isLeading) return { success: false, message: 'This master is a standby. Ask the one that leads.' };
  const submissionId = await submit(request);
  const message = `Driver successfully submitted as ${submissionId}`;
  return { success: true, submissionId, message, unknownFields: unknownFields.length > 0 ? unknownFields : undefined };
}

function status({ console }: MasterBackend, submissionId: string): object {
  const [driver] = console.state.drivers.has(submissionId) ? console.status(submissionId).drivers : [];
  if (!driver) return { success: false, submissionId, message: `The master knows no driver '${submissionId}'.` };
  const { workerId, error, reason } = driver;
  return {
    ...{ success: true, submissionId, driverState: driverState(driver), workerId },
    workerHostPort: console.state.workers.get(workerId ?? '')?.spec.address,
    message: error ? formatError(fromErrorInfo(error)) : reason,
  };
}

async function kill(master: MasterBackend, submissionId: string): Promise<object> {
  const success =
    master.console.state.drivers.has(submissionId) && !(await master.end(submissionId, 'kill')).alreadyEnded;
  const message = success
    ? `Kill request for ${submissionId} submitted`
    : `Driver ${submissionId} has already finished or does not exist`;
  return { success, submissionId, message };
}

async function respond(
  reply: FastifyReply,
  version: string,
  action: string,
  work: () => object | Promise<object>,
): Promise<object> {
  const failed = (code: number, fields: object): object => {
    reply.code(code);
    return { action: 'ErrorResponse', serverSparkVersion: VERSION, success: false, ...fields };
  };
  if (version !== 'v1')
    return failed(468, { message: `Unknown protocol version '${version}'.`, highestProtocolVersion: 'v1' });
  try {
    return { action, serverSparkVersion: VERSION, ...(await work()) };
  } catch (error) {
    if (errorCode(error) === 'NOT_LEADER')
      return { action, serverSparkVersion: VERSION, success: false, message: errorMessage(error) };
    const isCallers = error instanceof MillraceError && !['UNREACHABLE', 'MASTER_LOST'].includes(error.code);
    return failed(isCallers ? 400 : 500, { message: formatError(error) });
  }
}

export function addSparkRoutes(app: FastifyInstance, site: SparkSite): void {
  const base = '/:version/submissions';
  app.get('/json', ({ protocol, host }) => masterJson(site.master, `${protocol}://${host}`, Date.now()));
  app.post<Submission>(`${base}/create`, ({ params, body }, reply) =>
    respond(reply, params.version, 'CreateSubmissionResponse', () => create(site, body)),
  );
  app.get<Submission>(`${base}/status/:id`, ({ params }, reply) =>
    respond(reply, params.version, 'SubmissionStatusResponse', () => status(site.master, params.id)),
  );
  app.post<Submission>(`${base}/kill/:id`, ({ params }, reply) =>
    respond(reply, params.version, 'KillSubmissionResponse', () => kill(site.master, params.id)),
  );
}
