import type { Launch } from './command.ts';

const LEADING = /^([A-Za-z_]\w*)=((?:[\w@%+=:,./${}-]|"[^"`\\]*"|'[^']*')*)[ \t]+(?=\S)/;
const PART = /'([^']*)'|"([^"]*)"|[^"']+/g;
const REFERENCE = /\$(?:([A-Za-z_]\w*)|\{([A-Za-z_]\w*)\})/g;

/**
 * Moves the assignments that begin a shell line, as in `RATE=1 celery …`, into the environment.
 * The line then begins with its program. It stays as it is if that could change its meaning.
 */
export function withoutAssignments(launch: Launch): Launch {
  if (typeof launch.command !== 'string' || /[;&|`(\n]/.test(launch.command)) return launch;
  const env = { ...launch.env };
  let { command } = launch;
  for (let found = LEADING.exec(command); found; found = LEADING.exec(command)) {
    const [whole, name = '', written = ''] = found;
    command = command.slice(whole.length);
    const hasOtherExpansion = written
      .replace(/'[^']*'/g, '')
      .replace(REFERENCE, '')
      .includes('$');
    // The shell fills in the program's arguments before it makes the assignments.
    const isUsedLater = new RegExp(`\\$\\{?#?${name}\\b`).test(command);
    if (hasOtherExpansion || isUsedLater) return launch;
    env[name] = written.replace(
      PART,
      (part, literal?: string, quoted?: string) =>
        literal ??
        (quoted ?? part).replace(REFERENCE, (_, bare, braced) => env[bare ?? braced] ?? ''),
    );
  }
  return { ...launch, command, env };
}
