/** Returns the hash in hex. `node:crypto` is loaded at the first call, to keep start-up fast. */
export function sha1(data: string | Buffer): string {
  return process.getBuiltinModule('node:crypto').hash('sha1', data);
}
