import { once } from 'node:events';
import { createServer, type Server, type Socket } from 'node:net';
import { dirname, join } from 'node:path';
import { makePrivate, ownFolders, pipeNames } from './places.ts';

/** Opens a socket of that name in a private folder. On Windows it takes a free pipe instead. */
export async function listen(
  name: string,
  onConnection: (socket: Socket) => void,
): Promise<Server> {
  const isWindows = process.platform === 'win32';
  const folders = ownFolders('sockets');
  for (const path of isWindows
    ? pipeNames(process.cwd())
    : folders.map((each) => join(each, name))) {
    try {
      if (!isWindows) makePrivate(dirname(path));
      const server = createServer(onConnection).listen(path);
      await once(server, 'listening');
      return server.on('error', () => {});
    } catch {
      // The next folder may be writable, or on Windows the next pipe name may be free.
    }
  }
  if (isWindows) throw new Error('too many others run in this folder. Stop one');
  throw new Error(
    `no socket can be made in ${folders.join(' or ')}. Set TMPDIR to a writable folder`,
  );
}
