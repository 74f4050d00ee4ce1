// What the catalog says of the sink's table.
import { MillraceError, nearMiss } from '@millrace/common';
import type { Database } from './database.js';

export interface Column {
  readonly name: string;
  /** As SQL, with its length or precision. */
  readonly type: string;
  /** The name of the type beneath any domains and arrays, such as `timestamptz`. */
  readonly base: string;
  readonly isArray: boolean;
  readonly isComposite: boolean;
  /** As SQL. */
  readonly default: string | null;
}

export interface Table {
  readonly schema: string;
  readonly name: string;
  /** Those that can be written. */
  readonly columns: readonly Column[];
}

export const quote = (identifier: string): string => `"${identifier.replaceAll('"', '""')}"`;

/** Names are compared as text: as identifiers, long ones would be cut short, and match another table. */
const FIND_TABLE = `
  SELECT c.oid, n.nspname AS schema FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
  WHERE c.relname::text = $1::text AND c.relkind IN ('r', 'p', 'v', 'f')
    AND CASE WHEN $2::text IS NULL THEN pg_table_is_visible(c.oid) ELSE n.nspname::text = $2 END`;

const LIST_COLUMNS = `
  SELECT a.attname AS name, format_type(a.atttypid, a.atttypmod) AS type, base.typname AS base,
    own.typcategory = 'A' AS "isArray", base.typtype = 'c' AS "isComposite",
    CASE WHEN a.attidentity <> '' THEN format('nextval(%L)', pg_get_serial_sequence(a.attrelid::regclass::text, a.attname))
      ELSE coalesce(pg_get_expr(d.adbin, d.adrelid), pg_get_expr(own.typdefaultbin, 0)) END AS "default"
  FROM pg_attribute a
  JOIN pg_type own ON own.oid = a.atttypid
  LEFT JOIN pg_attrdef d ON (d.adrelid, d.adnum) = (a.attrelid, a.attnum)
  CROSS JOIN LATERAL (
    WITH RECURSIVE chain(oid, depth) AS (
      SELECT a.atttypid, 0
      UNION ALL
      SELECT CASE WHEN t.typtype = 'd' THEN t.typbasetype ELSE t.typelem END, depth + 1
      FROM chain JOIN pg_type t USING (oid) WHERE t.typtype = 'd' OR t.typcategory = 'A')
    SELECT typname, typtype FROM chain JOIN pg_type USING (oid) ORDER BY depth DESC LIMIT 1) base
  WHERE a.attrelid = $1 AND a.attnum > 0 AND NOT a.attisdropped AND a.attgenerated = '' AND a.attidentity <> 'a'
  ORDER BY a.attnum`;

export async function describeTable(database: Database, name: string, schema: string | undefined): Promise<Table> {
  const what = `look up the table ${quote(name)}`;
  const [found] = await database.query<{ oid: number; schema: string }>(what, FIND_TABLE, [name, schema]);
  if (!found) {
    const place = schema === undefined ? 'on the search path' : `in the schema ${quote(schema)}`;
    throw new MillraceError('POSTGRES_NO_TABLE', `There is no table ${quote(name)} ${place}.`, {
      hint: "Create it first. The name is taken as written, letter case and dots included; 'schema' names its schema.",
    });
  }
  return { schema: found.schema, name, columns: await database.query<Column>(what, LIST_COLUMNS, [found.oid]) };
}

export function noSuchColumn(table: Table, name: string): MillraceError {
  const names = table.columns.map((column) => column.name);
  const meant = nearMiss(name, names);
  const message = `The table ${quote(table.name)} has no column ${quote(name)} that can be written.`;
  return new MillraceError('POSTGRES_NO_COLUMN', `${message}${meant ? ` Did you mean ${quote(meant)}?` : ''}`, {
    hint: `It has ${names.map(quote).join(', ')}. The sink's 'columns' picks which properties are written.`,
  });
}

export function columnNamed(table: Table, name: string): Column {
  const column = table.columns.find((candidate) => candidate.name === name);
  if (!column) throw noSuchColumn(table, name);
  return column;
}
