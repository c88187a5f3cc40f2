import * as z from 'zod/mini';

const frameSchema = z.strictObject({
  filename: z.string(),
  lineno: z.number(),
  name: z.string(),
  locals: z.nullish(z.record(z.string(), z.string())),
});

/**
 * This schema refuses exception groups and syntax errors, which contain more than `exceptionText`
 * can show.
 */
const exceptionSchema = z.strictObject({
  exc_type: z.string(),
  exc_value: z.string(),
  exc_notes: z.optional(z.array(z.string())),
  is_cause: z.boolean(),
  frames: z.array(frameSchema),
  syntax_error: z.optional(z.null()),
  is_group: z.optional(z.literal(false)),
  exceptions: z.optional(z.tuple([])),
});

/**
 * Formats the list that structlog's `dict_tracebacks` makes as Python would show it, with the
 * earliest exception on top. Returns nothing for a value of any other shape, which is then shown as
 * an ordinary field, so that no part of it is lost.
 */
export function pythonTraceback(value: unknown): string | undefined {
  if (!Array.isArray(value) || !value[0]?.exc_type) return undefined;
  return z.array(exceptionSchema).safeParse(value).data?.map(exceptionText).reverse().join('\n');
}

/**
 * structlog's list begins with the latest exception, and each later entry led to the entry before
 * it.
 */
function exceptionText(exception: z.output<typeof exceptionSchema>, index: number): string {
  const { frames, exc_type, exc_value, exc_notes = [], is_cause } = exception;
  const link = is_cause
    ? 'That was the direct cause of:'
    : 'While that was handled, this was raised:';
  return [
    'Traceback (most recent call last):',
    ...frames.flatMap(frameLines),
    `${exc_type}: ${exc_value}`,
    ...exc_notes,
    ...(index > 0 ? [link] : []),
  ].join('\n');
}

function frameLines({ filename, lineno, name, locals }: z.output<typeof frameSchema>): string[] {
  const variables = Object.entries(locals ?? {}).map(([key, value]) => `    ${key} = ${value}`);
  return [`  File "${filename}", line ${lineno}, in ${name}`, ...variables];
}
