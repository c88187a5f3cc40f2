/** In hex. The module is loaded at the first call, so that a launch does not wait for it. */
export function sha1(data: string | Buffer): string {
  return process.getBuiltinModule('node:crypto').hash('sha1', data);
}
