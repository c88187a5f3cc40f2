// The supervised command of most tests. It reports its start and its signals over a socket, and runs what it is sent.
const fs = require('node:fs');
const net = require('node:net');
const { spawn } = require('node:child_process');
const { createInterface } = require('node:readline');

const read = (path) => (fs.existsSync(path) ? fs.readFileSync(path, 'utf8') : undefined);
const source = read(process.env.PUPPET_READS ?? 'app.py');
const address = process.env.PUPPET_SOCKET;
const socket =
  process.platform === 'win32' ? net.connect(address, '127.0.0.1') : net.connect(address);
const send = (message, then) => socket.write(`${JSON.stringify(message)}\n`, then);

const puppet = {
  fs,
  net,
  /** While set, a stop signal is reported but not obeyed. */
  holds: process.env.PUPPET_HOLDS === '1',
  child: (role, options) =>
    void spawn(process.execPath, [__filename, role], { stdio: 'inherit', ...options }),
  /** Through a shell that exits at once, so that it has neither our session nor a parent. macOS needs the former. */
  daemon: (role) =>
    void spawn('/bin/sh', ['-c', '"$0" "$1" "$2" &', process.execPath, __filename, role], {
      stdio: 'ignore',
      detached: process.env.REWORKER_TEST_AS !== 'macos',
    }),
};

for (const signal of ['SIGTERM', 'SIGINT', 'SIGQUIT', 'SIGHUP', 'SIGUSR1', 'SIGUSR2', 'SIGWINCH']) {
  const stops = !/USR|WINCH/.test(signal);
  process.on(signal, () => {
    const exits = stops && !puppet.holds;
    send({ signal }, () => exits && process.exit(0));
  });
}
socket.on('error', () => {}).on('close', () => process.exit(99));
createInterface({ input: socket }).on('line', async (line) => {
  send({ result: (await new Function('puppet', `return (${JSON.parse(line)})`)(puppet)) ?? null });
});
send({
  pid: process.pid,
  argv: process.argv.slice(2),
  env: process.env,
  cwd: process.cwd(),
  source,
});
