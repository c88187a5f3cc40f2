import { readdirSync } from 'node:fs';
import { probePort } from '../util/net.ts';
import { readOrNothing } from '../util/paths.ts';
import { allPids, inspectProcess, readDescriptor } from './linux/proc.ts';

const LISTEN = '0A';

export interface TcpSocket {
  port: number;
  isListening: boolean;
  inode: string;
}

/** Returns the TCP sockets that a process has open, or undefined on any system but Linux. */
export function socketsOf(pid: number): TcpSocket[] | undefined {
  const all = tcpSockets();
  if (!all) return undefined;
  const open = descriptors(pid);
  return all.filter(({ inode }) => open.has(`socket:[${inode}]`));
}

/**
 * Checks the port without connecting to it, because a debugger would mistake the connection for its
 * client.
 */
export async function isPortFree(port: number): Promise<boolean> {
  const all = tcpSockets();
  return all
    ? !all.some((socket) => socket.isListening && socket.port === port)
    : (await probePort(port)) === port;
}

/** Describes the process that listens on a port, or returns undefined if the port is free. */
export async function portOwner(port: number): Promise<string | undefined> {
  if (await isPortFree(port)) return undefined;
  const socket = tcpSockets()?.find((socket) => socket.isListening && socket.port === port);
  const pid = socket && allPids().find((pid) => descriptors(pid).has(`socket:[${socket.inode}]`));
  return pid
    ? `pid ${pid} (${inspectProcess(pid).argv.join(' ').slice(0, 80)})`
    : 'another process';
}

function tcpSockets(): TcpSocket[] | undefined {
  const table = readOrNothing('/proc/net/tcp');
  if (table === undefined) return undefined;
  return `${table}${readOrNothing('/proc/net/tcp6') ?? ''}`.split('\n').flatMap((line) => {
    const [, local = '', , state, , , , , , inode = ''] = line.trim().split(/\s+/);
    const port = Number.parseInt(local.split(':')[1] ?? '', 16);
    return port ? [{ port, isListening: state === LISTEN, inode }] : [];
  });
}

function descriptors(pid: number): Set<string | undefined> {
  try {
    return new Set(readdirSync(`/proc/${pid}/fd`).map((fd) => readDescriptor(pid, fd)));
  } catch {
    return new Set();
  }
}
