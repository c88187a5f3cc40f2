import { existsSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { ReworkerError } from '../errors.ts';
import { Manifest } from '../runtimes/manifest.ts';
import { displayPath, readOrNothing, statOrNothing } from '../util/paths.ts';
import { type JsonDocument, parseJson } from './json.ts';
import { fromNodemon, type PackageStart } from './nodemon.ts';
import { fromProcfile } from './procfile.ts';
import { parsePyproject, seemsToHaveTable } from './pyproject.ts';
import { readText } from './read-text.ts';
import { type Config, configSchema, validate } from './schema.ts';

/**
 * A config file. In a package.json or a pyproject.toml, `section` is the key that has the config.
 */
export interface ConfigSource {
  path: string;
  section?: 'reworker' | 'tool.reworker' | 'nodemonConfig';
}

export interface LoadedConfig {
  config: Config;
  warnings: string[];
  /**
   * Set if the file is another tool's, so that its settings keep the meaning that they have there.
   */
  dialect?: 'nodemon';
  /** The names of a Procfile's entries, in the file's order. */
  names?: string[];
}

const OWN_CONFIGS: ConfigSource[] = [
  { path: 'reworker.json' },
  { path: 'package.json', section: 'reworker' },
  { path: 'pyproject.toml', section: 'tool.reworker' },
];
const OTHER_TOOLS_CONFIGS: ConfigSource[] = [
  { path: 'Procfile.dev' },
  { path: 'Procfile' },
  { path: 'nodemon.json' },
  { path: 'package.json', section: 'nodemonConfig' },
];

/** Other tools' files are considered only when there is no command. */
export function findConfig(cwd: string, hasCommand: boolean): ConfigSource | undefined {
  return (hasCommand ? OWN_CONFIGS : [...OWN_CONFIGS, ...OTHER_TOOLS_CONFIGS])
    .map((source) => ({ ...source, path: join(cwd, source.path) }))
    .find((source) => exists(source, cwd));
}

export function namedConfig(cwd: string, file: string): ConfigSource {
  const path = resolve(cwd, file);
  if (basename(path) === 'pyproject.toml') return { path, section: 'tool.reworker' };
  if (basename(path) !== 'package.json') return { path };
  const nodemon: ConfigSource = { path, section: 'nodemonConfig' };
  const own: ConfigSource = { path, section: 'reworker' };
  return !exists(own, cwd) && exists(nodemon, cwd) ? nodemon : own;
}

export function loadConfig({ path, section }: ConfigSource, cwd: string): LoadedConfig {
  const file = displayPath(cwd, path);
  if (/^procfile|\.procfile$/i.test(basename(path))) {
    const { input, names, warnings } = fromProcfile(readText(path, file), file);
    return { config: validate(configSchema, input, () => file), warnings, names };
  }
  const document = section
    ? readSection(path, section, cwd)
    : parseJson(readText(path, file), file);
  if (document.value === undefined) {
    throw new ReworkerError(
      `${file} has no ${section === 'tool.reworker' ? `[${section}] table` : `"${section}" key`}. Add one.`,
    );
  }
  const isNodemon = section === 'nodemonConfig' || /nodemon/i.test(basename(path));
  const { input, warnings } = isNodemon
    ? fromNodemon(document, dirname(path), packageStart(dirname(path), cwd))
    : { input: document.value, warnings: [] };
  return {
    config: validate(configSchema, input, document.locate),
    warnings,
    dialect: isNodemon ? 'nodemon' : undefined,
  };
}

function exists({ path, section }: ConfigSource, cwd: string): boolean {
  if (!section) return existsSync(path);
  if (section === 'tool.reworker') return hasReworkerTable(path, cwd);
  // A package.json that never mentions the key is not parsed, so a broken one causes no error.
  const isMentioned = readOrNothing(path)?.replaceAll('\0', '').includes(`"${section}"`) ?? false;
  return isMentioned && readSection(path, section, cwd).value !== undefined;
}

/**
 * Whether a pyproject.toml has a `[tool.reworker]` table. Finding the word "reworker" is not
 * enough, because the file may also list it as a dependency.
 */
function hasReworkerTable(path: string, cwd: string): boolean {
  const text =
    (statOrNothing(path)?.isFile() && readOrNothing(path)?.replace(/[\0\uFEFF\uFFFD]/g, '')) || '';
  try {
    return text.includes('reworker') && readSection(path, 'tool.reworker', cwd).value !== undefined;
  } catch (error) {
    if (seemsToHaveTable(text)) throw error;
    return false;
  }
}

function readSection(path: string, key: string, cwd: string): JsonDocument {
  const file = displayPath(cwd, path);
  if (key === 'tool.reworker') return parsePyproject(readText(path, file), file);
  const { value, locate } = parseJson(readText(path, file), file);
  const section: unknown =
    typeof value === 'object' && value !== null ? Reflect.get(value, key) : undefined;
  return { value: section, locate: (keys) => locate([key, ...keys]) };
}

function packageStart(folder: string, cwd: string): PackageStart {
  const path = join(folder, 'package.json');
  const main = existsSync(path) ? readSection(path, 'main', cwd).value : undefined;
  return {
    main: typeof main === 'string' ? main : undefined,
    start: new Manifest(folder).script('start'),
  };
}
